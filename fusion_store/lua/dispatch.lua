-- Queue the windows whose time is up, and those of workers that fell silent.
-- Returns the microseconds until the next window's time is up, if one is open.
for _, ref in ipairs(redis.call('ZRANGEBYSCORE', COLLECTING, '-inf', now, 'LIMIT', 0, 1000)) do
  stop_collecting(ref)
end
for _, worker in ipairs(redis.call('ZRANGEBYSCORE', WORKERS, '-inf', now)) do
  release(worker, 'its worker fell silent')
  redis.call('ZREM', WORKERS, worker)
end
wake_a_worker()
redis.call('SADD', 'rq:queues', RQ_QUEUE)  -- where RQ's own tools look for queues
local deadline = redis.call('ZRANGE', COLLECTING, 0, 0, 'WITHSCORES')[2]
return deadline and deadline - now
