-- Renew the lease of each worker named, and of its relief if that holds a window.
-- Returns how long each of the two has been at its work, in microseconds.
local held = {}
for i = 2, #ARGV do
  for _, worker in ipairs({ARGV[i], ARGV[i] .. RELIEF}) do
    local _, _, since_us = work_of(worker)
    if since_us or worker == ARGV[i] then redis.call('ZADD', WORKERS, now + ARGV[1], worker) end
    held[#held + 1] = since_us and now - since_us or 0
  end
end
return held
