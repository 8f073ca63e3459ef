-- Returns a worker's task and the ref that it concerns, if it has one.
local task, ref = work_of(ARGV[1])
return task and {task, ref}
