-- A site's latest calibration, from the request to the version that it registers.
local step, site = ARGV[1], ARGV[2]
local key, ref = calibration_key(site), site .. '/'
local current = redis.call('HGET', SITES, site)

local function field(name) return redis.call('HGET', key, name) end

local function queue_job()
  local job = enqueue('worker.calibration.calibrate_site', cjson.encode({site}), -1)
  redis.call('HSET', key, 'job', job:match('[^:]+$'))
end

-- Replace a lost job, and fail a calibration whose worker has left it. Returns whether it is under way.
local function under_way()
  if field('status') == 'queued' then
    if not redis.call('LPOS', RQ_QUEUE, field('job')) then queue_job() end  -- only one job can take it
    return true
  end
  if field('status') ~= 'running' then return false end
  if select(2, work_of(field('worker'))) == ref then return true end
  redis.call('HSET', key, 'status', 'failed', 'reason', field('fault') or 'its worker gave it up')
  return false
end

local steps = {}

function steps.read()
  under_way()
  return redis.call('HGETALL', key)
end

function steps.ask(max_windows, truth)
  if current and not under_way() then
    redis.call('DEL', key)
    redis.call('HSET', key, 'status', 'queued', 'asked_at', whole(now / 1e3), 'max_windows', max_windows, 'truth', truth)
    queue_job()
  end
  return redis.call('HGETALL', key)
end

function steps.take(worker)
  wake_a_worker()  -- while this job stood in the queue, no other was added for windows
  if field('status') == 'queued' then
    redis.call('HSET', key, 'status', 'running', 'worker', worker, 'from_version', current)
    start_errand(worker, 'calibration', ref, now)
  end
  if field('status') ~= 'running' or field('worker') ~= worker then return false end
  return redis.call('HMGET', key, 'from_version', 'max_windows', 'truth')
end

-- With a version and its document, register them, unless somebody has changed the site meanwhile.
-- `text` is then the summary, and else the reason for having none.
function steps.finish(worker, windows, text, version, document)
  redis.call('HDEL', ERRANDS, worker)
  if field('status') == 'running' and field('worker') == worker then
    redis.call('HSET', key, 'windows', windows)
    if version and current == field('from_version') then
      make_current(site, version, document)
      redis.call('HSET', key, 'status', 'done', 'version', version, 'summary', text)
    else
      redis.call('HSET', key, 'status', 'failed', 'reason', version and 'the site was replaced meanwhile' or text)
    end
  end
  return redis.call('HGETALL', key)
end

return steps[step](unpack(ARGV, 3))
