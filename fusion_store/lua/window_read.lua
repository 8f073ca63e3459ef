-- Returns the site's head, the window's state, the sensors it has, and its latest result.
local site, window = unpack(ARGV)
local ref = site .. '/' .. window

local state, cursor = unpack(redis.call('HMGET', window_key(ref), 'state', 'cursor'))
local entry = cursor and redis.call('XRANGE', results_key(site), cursor, cursor)[1]
return {head(site), state, redis.call('HKEYS', captures_key(ref)), entry and dated(site, entry) or false}
