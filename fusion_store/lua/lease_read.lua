-- Returns a worker's task, if it has one, the ref that it concerns, and how many sources a window of captures has.
local task, ref = work_of(ARGV[1])
return task and {task, ref, tonumber(redis.call('HGET', window_key(ref), 'sources')) or 1}
