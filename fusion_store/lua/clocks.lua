-- What recent windows read of the reference sources, one entry a window. Returns the other windows' entries,
-- oldest first; or, given `readings`, records them in place of this window's earlier ones.
local site, version, window, readings, kept, ttl_s = unpack(ARGV)
local key, label = clocks_key(site, version), window .. '/'

local others = {}
for _, entry in ipairs(redis.call('LRANGE', key, 0, -1)) do
  if entry:sub(1, #label) ~= label then
    others[#others + 1] = entry
  elseif readings then
    redis.call('LREM', key, 1, entry)
  end
end
if not readings then return others end
if not is_registered(site) then return end

redis.call('RPUSH', key, label .. readings)
redis.call('LTRIM', key, -tonumber(kept), -1)
redis.call('EXPIRE', key, ttl_s)
