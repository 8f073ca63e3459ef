-- Take reports whose clocks must be tied before they can be grouped. Returns an outcome for each.
local args, position = {}, 1  -- see `packed` in connection.py
while position <= #ARGV[1] do args[#args + 1], position = struct.unpack('<I4c0', ARGV[1], position) end
local site = args[1]
if not is_registered(site) then return {} end

local MOST_BYTES = 256e6  -- or an eighth of the store's memory
-- A repeat would look like a counter that steps back, so digests outlast their reports, in two generations.
local REMEMBERED, REMEMBERED_US = 20000, 30e6

local marks, seen, seen_before = untied_key(site, 'marks'), untied_key(site, 'seen'), untied_key(site, 'seen-before')
local number, bytes, since_us = unpack(redis.call('HMGET', marks, 'number', 'bytes', 'since_us'))
number, bytes, since_us = tonumber(number) or 0, tonumber(bytes) or 0, tonumber(since_us) or now
local most_bytes = math.min(MOST_BYTES, (tonumber(redis.call('HGET', ROOM, 'limit')) or math.huge) / 8)
if redis.call('SCARD', seen) >= REMEMBERED and now - since_us > REMEMBERED_US then
  redis.call('UNLINK', seen_before)
  redis.call('RENAME', seen, seen_before)
  since_us = now
end

local outcomes, reported = {}, {}
for first = 2, #args, 4 do
  local sensor, digest, is_reference, entry = unpack(args, first, first + 3)
  local outcome = 'stored'
  if redis.call('SISMEMBER', seen, digest) == 1 or redis.call('SISMEMBER', seen_before, digest) == 1 then
    outcome = 'repeat'
  elseif bytes + #entry > most_bytes * (is_reference == '1' and 1 or 0.8) then  -- the others wait for those
    outcome = 'no_room'
  else
    number, bytes = number + 1, bytes + #entry
    redis.call('XADD', untied_key(site, 'reports'), whole(number) .. '-0', whole(now), entry)
    redis.call('SADD', seen, digest)
    reported[sensor] = reported[sensor] or redis.call('HSET', site_key(site), 'report:' .. sensor, now)
  end
  if outcome ~= 'stored' then count('reports:' .. outcome) end
  outcomes[#outcomes + 1] = outcome
end
redis.call('HSET', marks, 'number', whole(number), 'bytes', whole(bytes), 'since_us', whole(since_us))
redis.call('SADD', UNTIED, site)
return outcomes
