local site, about, file = unpack(ARGV)

if redis.call('HEXISTS', SITES, site) == 0 then return 0 end
redis.call('HSET', floor_plan_key(site), 'about', about, 'file', file)
return 1
