local backlogs = {}
for _, site in ipairs(redis.call('ZRANGE', TURNS, 0, -1)) do
  backlogs[#backlogs + 1] = {site, queued_in_all(site)}
end
return {
  redis.call('ZRANGEBYSCORE', WORKERS, now, '+inf'),
  redis.call('ZCARD', COLLECTING),
  backlogs,
  redis.call('HLEN', LEASES),
  redis.call('HGETALL', COUNTERS),
  redis.call('EXISTS', 'rq:suspended'),
  redis.call('HGETALL', ROOM),
  tonumber(redis.call('INFO', 'memory'):match('used_memory:(%d+)')),
}
