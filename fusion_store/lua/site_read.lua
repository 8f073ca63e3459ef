local question, site, argument = unpack(ARGV)

if question == 'names' then return redis.call('HKEYS', SITES) end
if question == 'trimmed' then return redis.call('HGET', site_key(site), 'trimmed') end
if question == 'activity' then
  return {redis.call('HGETALL', site_key(site)), collecting_in_all(site), queued_in_all(site)}
end
if question == 'document' then return redis.call('HGET', documents_key(site), argument) end

local current = redis.call('HGET', SITES, site)
if question == 'version' or not current then return current end
return redis.call('HGET', window_key(site .. '/' .. argument), 'version') or current
