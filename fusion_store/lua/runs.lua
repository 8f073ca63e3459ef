-- Returns the time and a site's runs as JSON; or, given that JSON and another, replaces it if nobody else has.
local site, before, after = unpack(ARGV)

local runs = redis.call('GET', runs_key(site)) or '[]'
if not before then return {now, runs} end
if runs ~= before then return 0 end
if is_registered(site) then redis.call('SET', runs_key(site), after) end
return 1
