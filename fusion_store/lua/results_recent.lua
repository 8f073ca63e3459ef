-- Returns the site's head and the latest revision of up to `limit` windows, newest first.
local site, from, limit = ARGV[1], '+', tonumber(ARGV[2])

local found = {}
while #found < limit do
  local entries = redis.call('XREVRANGE', results_key(site), from, '-', 'COUNT', limit - #found)
  if #entries == 0 then break end
  for _, entry in ipairs(entries) do
    if redis.call('HGET', window_key(site .. '/' .. entry[2][2]), 'cursor') == entry[1] then
      found[#found + 1] = dated(site, entry)
    end
  end
  from = '(' .. entries[#entries][1]
end
return {head(site), found}
