-- `required` is a JSON list of the versions that may be replaced, "absent", "present" or "any".
-- With `corrects`, the version that is replaced was wrong, and this one stands for it from now on.
local site, version, document, required, max_sites, corrects = unpack(ARGV)

if redis.call('HEXISTS', DELETING, site) == 1 then return 'deleting' end
local current = redis.call('HGET', SITES, site)
local allowed = required == 'any' or required == (current and 'present' or 'absent')
if required:sub(1, 1) == '[' then
  for _, candidate in ipairs(cjson.decode(required)) do allowed = allowed or candidate == current end
end
if not allowed then return 'precondition' end
if not current and redis.call('HLEN', SITES) >= tonumber(max_sites) then return 'full' end

make_current(site, version, document)
if corrects == '1' and current and current ~= version then
  redis.call('HSET', corrections_key(site), current, version)
  redis.call('ZUNIONSTORE', redo_key(site), 2, kept_key(site, SOLVED), kept_key(site, FAILED))
end
return current and 'replaced' or 'created'
