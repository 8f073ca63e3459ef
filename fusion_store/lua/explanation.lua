-- An explanation's way from an API process to a worker and back. Its key is empty until the answer comes.
local step, ticket = ARGV[1], ARGV[2]
local key = 'fusion:explanation:' .. ticket

if step == 'collect' then return redis.call('GET', key) end
if step == 'withdraw' then return redis.call('DEL', key) end
if step == 'give' then
  redis.call('HDEL', ERRANDS, ARGV[4])
  return redis.call('SET', key, ARGV[3], 'XX', 'KEEPTTL')
end

local site, window = unpack(ARGV, 3)
local ref = site .. '/' .. window
local state, version, revision = unpack(redis.call('HMGET', window_key(ref), 'state', 'version', 'revision'))

if step == 'take' then
  wake_a_worker()  -- while this job stood in the queue, no other was added for windows
  if redis.call('EXISTS', key) == 0 then return false end
  start_errand(ARGV[5], 'explanation', ref, now)
  return {version or '', revision or 0, redis.call('HVALS', captures_key(ref)),
    redis.call('HGET', learned_key(site, version or ''), 'state') or ''}
end

local timeout_s, max_waiting = unpack(ARGV, 5)
if not state then return 'unknown' end
if not revision then return 'unsolved' end
if state == 'archived' then return 'expired' end
if redis.call('LLEN', RQ_QUEUE) >= tonumber(max_waiting) then return 'busy' end
if redis.call('SET', key, '', 'NX', 'EX', timeout_s) then
  enqueue('worker.explanations.explain_window', cjson.encode({ticket, site, window}), timeout_s)
end
return false
