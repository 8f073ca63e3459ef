local question, site, argument = unpack(ARGV, 1, 3)

if question == 'names' then return redis.call('HKEYS', SITES) end
if question == 'trimmed' then return redis.call('HGET', site_key(site), 'trimmed') end
if question == 'activity' then
  return {redis.call('HGETALL', site_key(site)), collecting_in_all(site), queued_in_all(site)}
end
if question == 'document' then return redis.call('HGET', documents_key(site), argument) end

local current = redis.call('HGET', SITES, site)
if question == 'version' or not current then return current end

-- For each pair of a window and what a capture was made for: the version to check it against, or "".
local version_for, found = version_finder(site, current), {}
for i = 3, #ARGV, 2 do
  local state, version = unpack(redis.call('HMGET', window_key(site .. '/' .. ARGV[i]), 'state', 'version'))
  version = state and corrected(site, version) or version_for(ARGV[i + 1]) or ''
  found[#found + 1] = state and redis.call('HEXISTS', documents_key(site), version) == 0 and current or version
end
return found
