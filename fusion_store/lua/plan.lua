-- Read a floor plan's "about" or "file", or "delete" it.
local site, what = unpack(ARGV)

if what == 'delete' then return redis.call('DEL', floor_plan_key(site)) end
return redis.call('HGET', floor_plan_key(site), what)
