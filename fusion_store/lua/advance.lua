-- A worker's one step: publish the result it has, if any, and then claim the next window, if it wants one.
local worker, lease_us, wants_more = ARGV[1], tonumber(ARGV[2]), ARGV[3] == '1'

local MAX_TRAIL = 48

local function extend_tracks(site, place, row, checkpoint)
  redis.call('ZREMRANGEBYLEX', rows_key(site), at(place))
  if row ~= '' then redis.call('ZADD', rows_key(site), 0, row) end
  local marked = checkpoint:match('^[^{]+')
  if marked and redis.call('ZLEXCOUNT', rows_key(site), at(marked)) > 0 then  -- else no sweep would find it
    redis.call('ZREMRANGEBYLEX', checkpoints_key(site), at(marked))
    redis.call('ZADD', checkpoints_key(site), 0, checkpoint)
  end
end

-- Lines: the window's place, the last checkpoint before it, and the rows between them, newest first.
local function trail(ref)
  local site, place = site_of(ref), redis.call('HGET', window_key(ref), 'place')
  if not place then return '\n' end
  local checkpoint = redis.call('ZREVRANGEBYLEX', checkpoints_key(site), '(' .. place, '-', 'LIMIT', 0, 1)[1]
  local from = checkpoint and '(' .. checkpoint:match('^[^{]+') .. '~' or '-'
  local rows = redis.call('ZREVRANGEBYLEX', rows_key(site), '(' .. place, from, 'LIMIT', 0, MAX_TRAIL)
  table.insert(rows, 1, place .. '\n' .. (#rows < MAX_TRAIL and checkpoint or ''))
  return table.concat(rows, '\n')
end

-- Only the latest claim can publish, and only once. A lease that ran out is still good until the window
-- is claimed again.
local function commit(site, window, claim, status, result, row, checkpoint, solve_us)
  local ref = site .. '/' .. window
  local key = window_key(ref)
  local state, latest, claimed, place =
    unpack(redis.call('HMGET', key, 'state', 'claim', 'claimed_captures', 'place'))
  if latest ~= claim or not is_registered(site) then return false end
  if state == 'queued' then leave_line(ref) end
  charge(site, tonumber(solve_us))

  if place then extend_tracks(site, place, row, checkpoint) end
  local truth = redis.call('GET', truth_key(ref))
  if truth then result = result:sub(1, -2) .. ',"truth":' .. truth .. '}' end
  local cursor = redis.call('XADD', results_key(site), '*', 'window', window, 'result', result)
  redis.call('HSET', site_key(site), 'head', cursor)
  redis.call('HDEL', LEASES, worker)
  redis.call('HDEL', key, 'claim', 'claimed_captures', 'attempts', 'fault', 'lane')
  redis.call('HSET', key, 'state', 'solved', 'cursor', cursor)
  redis.call('HINCRBY', key, 'revision', 1)
  if redis.call('HLEN', captures_key(ref)) > tonumber(claimed) then make_ready(ref) end

  count('windows:' .. status)
  for i = 12, #ARGV, 2 do count(ARGV[i], ARGV[i + 1]) end
  return cursor
end

local function claim_next()
  local ref = redis.call('HGET', LEASES, worker)  -- held already if the last reply was lost
  if not ref then
    ref = next_in_line()
    if not ref then return false end
    redis.call('HSET', LEASES, worker, ref)
    redis.call('HINCRBY', window_key(ref), 'attempts', 1)
    redis.call('HSET', window_key(ref), 'state', 'solving', 'claimed_us', now,
      'claim', worker .. '@' .. whole(now))
  end
  local captures = redis.call('HVALS', captures_key(ref))
  redis.call('HSET', window_key(ref), 'claimed_captures', #captures)
  redis.call('ZADD', WORKERS, now + lease_us, worker)
  local fields = redis.call('HMGET', window_key(ref),
    'claim', 'version', 'revision', 'attempts', 'fault', 'time_ns', 'opened_us', 'ready_us', 'claimed_us')
  fields[6] = fields[6] or time_of_window(ref)
  return {ref, captures, trail(ref), fields}
end

redis.call('HDEL', ERRANDS, worker)
local cursor = #ARGV > 3 and commit(unpack(ARGV, 4, 11))
local claimed = wants_more and claim_next()
wake_a_worker()
return {cursor, claimed}
