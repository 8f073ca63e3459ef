-- A site's tasks. Each listens for a time, and a worker then sums the windows that opened meanwhile.
local step, site = ARGV[1], ARGV[2]

local DUE = 'fusion:due'  -- sorted set: unfinished task by when to look at it next
local KEPT_TASKS, WINDOWS_A_STEP, LOOK_AGAIN_US = 100, 250, 2e6

local function task_key(ref) return 'fusion:task:' .. ref end
local function ref_of(id) return site .. '/' .. id end
local function field(ref, name) return redis.call('HGET', task_key(ref), name) end
local function latest() return tonumber(redis.call('HGET', task_key(ref_of('all')), 'latest')) or 0 end

local steps = {}

function steps.read(id) return redis.call('HGETALL', task_key(ref_of(id))) end

function steps.list(limit)
  local found = {}
  for id = latest(), math.max(latest() - limit + 1, 1), -1 do found[#found + 1] = steps.read(id) end
  return found
end

-- It ends the task before it, whose windows are those of another version from now on.
function steps.start(ticket, task, version, listen_us, wait_us)
  if not is_registered(site) then return {} end
  local before = ref_of(latest())
  if field(before, 'ticket') == ticket then return steps.read(latest()) end
  if field(before, 'status') == 'listening' and tonumber(field(before, 'ends_us')) > now then
    redis.call('HSET', task_key(before), 'ends_us', whole(now))
    redis.call('ZADD', DUE, whole(now + wait_us), before)
  end
  local id = redis.call('HINCRBY', task_key(ref_of('all')), 'latest', 1)
  redis.call('DEL', task_key(ref_of(id - KEPT_TASKS)))
  redis.call('HSET', task_key(ref_of(id)), 'id', id, 'ticket', ticket, 'task', task, 'site_version', version,
    'status', 'listening', 'begun_us', whole(now), 'ends_us', whole(now + listen_us))
  redis.call('ZADD', DUE, whole(now + listen_us + wait_us), ref_of(id))
  return steps.read(id)
end

-- Queue those that have listened, replace a lost job, and fail a task whose worker has left it.
function steps.advance()
  for _, ref in ipairs(redis.call('ZRANGEBYSCORE', DUE, '-inf', whole(now), 'LIMIT', 0, 100)) do
    local status = field(ref, 'status')
    redis.call('ZADD', DUE, whole(now + LOOK_AGAIN_US), ref)
    if status == 'listening' or (status == 'queued' and not redis.call('LPOS', RQ_QUEUE, field(ref, 'job'))) then
      local job = enqueue('worker.tasks.sum_task', cjson.encode({site_of(ref), field(ref, 'id')}), -1)
      redis.call('HSET', task_key(ref), 'status', 'queued', 'job', job:match('[^:]+$'))
    elseif status == 'summing' and select(2, work_of(field(ref, 'worker'))) ~= ref then
      redis.call('HSET', task_key(ref), 'status', 'failed', 'reason', 'its worker gave it up')
    elseif status ~= 'summing' and status ~= 'queued' then
      redis.call('ZREM', DUE, ref)
    end
  end
end

-- The supervisor allows a sum as long as a calibration.
function steps.take(id, worker)
  local ref = ref_of(id)
  wake_a_worker()  -- while this job stood in the queue, no other was added for windows
  if field(ref, 'status') == 'queued' then
    redis.call('HSET', task_key(ref), 'status', 'summing', 'worker', worker)
    start_errand(worker, 'calibration', ref, now)
  end
  return field(ref, 'status') == 'summing' and field(ref, 'worker') == worker and field(ref, 'site_version')
end

-- Returns where to go on, if anywhere, and some of the task's solved windows whose captures are kept.
function steps.windows(id, from)
  local version, begun, ends = unpack(redis.call('HMGET', task_key(ref_of(id)), 'site_version', 'begun_us', 'ends_us'))
  if not version then return {false, {}} end
  local kept = redis.call('ZRANGEBYSCORE', kept_key(site, SOLVED), from == '' and begun or from, '+inf',
    'WITHSCORES', 'LIMIT', 0, WINDOWS_A_STEP)
  local found = {}
  for i = 1, #kept, 2 do
    local own, opened = unpack(redis.call('HMGET', window_key(kept[i]), 'version', 'opened_us'))
    if own == version and tonumber(opened) >= tonumber(begun) and tonumber(opened) <= tonumber(ends) then
      found[#found + 1] = kept[i]:sub(#site + 2)
    end
  end
  return {#kept == 2 * WINDOWS_A_STEP and '(' .. kept[#kept], found}
end

function steps.captures(window) return redis.call('HVALS', captures_key(ref_of(window))) end

function steps.finish(id, worker, status, text)
  local ref = ref_of(id)
  redis.call('HDEL', ERRANDS, worker)
  if field(ref, 'status') == 'summing' and field(ref, 'worker') == worker then
    redis.call('HSET', task_key(ref), 'status', status, status == 'done' and 'answer' or 'reason', text)
    redis.call('ZREM', DUE, ref)
  end
end

return steps[step](unpack(ARGV, 3))
