local site, about, file = unpack(ARGV)

if not is_registered(site) then return 0 end
redis.call('HSET', floor_plan_key(site), 'about', about, 'file', file)
return 1
