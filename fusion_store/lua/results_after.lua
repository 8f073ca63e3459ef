-- Returns the site's head, the last cursor that only the history can serve, the time, and the results after `cursor`.
local site, cursor, limit = unpack(ARGV)

local entries = limit == '0' and {} or redis.call('XRANGE', results_key(site), '(' .. cursor, '+', 'COUNT', limit)
for _, entry in ipairs(entries) do dated(site, entry) end
local trimmed, erased = unpack(redis.call('HMGET', site_key(site), 'trimmed', 'erased'))
local floor = precedes(trimmed or '0-0', erased or '0-0') and erased or trimmed or '0-0'
return {head(site), floor, now, entries}
