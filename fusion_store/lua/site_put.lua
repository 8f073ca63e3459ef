-- `required` is a JSON list of the versions that may be replaced, "absent", "present" or "any".
local site, version, document, required, max_sites = unpack(ARGV)

if redis.call('HEXISTS', DELETING, site) == 1 then return 'deleting' end
local current = redis.call('HGET', SITES, site)
local allowed = required == 'any' or required == (current and 'present' or 'absent')
if required:sub(1, 1) == '[' then
  for _, candidate in ipairs(cjson.decode(required)) do allowed = allowed or candidate == current end
end
if not allowed then return 'precondition' end
if not current and redis.call('HLEN', SITES) >= tonumber(max_sites) then return 'full' end

make_current(site, version, document)
return current and 'replaced' or 'created'
