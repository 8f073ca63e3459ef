-- Renew the lease of each worker named. Returns how long each has been at its work, in microseconds.
local held = {}
for i = 2, #ARGV do
  redis.call('ZADD', WORKERS, now + ARGV[1], ARGV[i])
  local _, _, since_us = work_of(ARGV[i])
  held[i - 1] = since_us and now - since_us or 0
end
return held
