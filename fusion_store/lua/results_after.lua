-- Returns the site's head, the newest cursor that retention removed, the time, and the results after `cursor`.
local site, cursor, limit = unpack(ARGV)

local entries = limit == '0' and {} or redis.call('XRANGE', results_key(site), '(' .. cursor, '+', 'COUNT', limit)
for _, entry in ipairs(entries) do dated(site, entry) end
return {head(site), redis.call('HGET', site_key(site), 'trimmed') or '0-0', now, entries}
