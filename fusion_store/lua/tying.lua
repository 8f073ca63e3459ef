-- The turn of one API process at a site's untied reports. With no arguments, lists the sites that have some.
local step, site, holder = unpack(ARGV, 1, 3)
if not step then return redis.call('SMEMBERS', UNTIED) end

local LEASE_US = 5e6
local marks, reports = untied_key(site, 'marks'), untied_key(site, 'reports')
local last, until_us = unpack(redis.call('HMGET', marks, 'holder', 'until_us'))

-- Returns nothing if it is another's turn. Otherwise whether the holder must start from the saved state, that state,
-- the time, and the reports after the number `after`, which is "" if the holder remembers nothing.
local function take(after, most)
  if not is_registered(site) or redis.call('XLEN', reports) == 0 then
    redis.call('SREM', UNTIED, site)
    return nil
  end
  if last and last ~= holder and now < tonumber(until_us) then return nil end
  redis.call('HSET', marks, 'holder', holder, 'until_us', whole(now + LEASE_US))
  local afresh = last ~= holder or after == ''
  return {afresh and 1 or 0, afresh and redis.call('HGET', marks, 'state') or '', whole(now),
    redis.call('XRANGE', reports, afresh and '-' or '(' .. after .. '-0', '+', 'COUNT', most)}
end

-- The reports with these numbers are in their windows, or were given up.
local function settle(state, given_up, numbers)
  if last ~= holder or not is_registered(site) then return end
  local bytes = 0
  for number in numbers:gmatch('%d+') do
    local entry = redis.call('XRANGE', reports, number .. '-0', number .. '-0')[1]
    if entry then bytes = bytes + #entry[2][2] * redis.call('XDEL', reports, entry[1]) end
  end
  if bytes == 0 then return end
  redis.call('HINCRBY', marks, 'bytes', whole(-bytes))
  redis.call('HSET', marks, 'state', state)
  count('reports:untied', given_up)
end

return (step == 'take' and take or settle)(unpack(ARGV, 4))
