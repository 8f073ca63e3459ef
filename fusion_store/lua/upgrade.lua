-- Runs before every script's own work, so the first to meet an older store brings it up to date, atomically.

-- Format 1 had one line of windows for all sites, and did not list a site's open windows.
if stored_format == 1 then
  for _, ref in ipairs(redis.call('LRANGE', 'fusion:ready', 0, -1)) do line_up(ref) end
  redis.call('DEL', 'fusion:ready')
  for _, ref in ipairs(redis.call('ZRANGE', COLLECTING, 0, -1)) do
    redis.call('SADD', open_key(site_of(ref), lane_of(ref)), ref)
  end
end

-- Format 2 did not weigh captures, found the kept ones by a mark in the results, and did not date versions.
if stored_format and stored_format <= 2 then
  local function weigh(ref)
    local bytes = 0
    for _, sensor in ipairs(redis.call('HKEYS', captures_key(ref))) do
      bytes = bytes + redis.call('HSTRLEN', captures_key(ref), sensor) + OVERHEAD_BYTES
    end
    if redis.call('HSETNX', window_key(ref), 'bytes', bytes) == 1 then add_bytes(site_of(ref), bytes, 0) end
  end
  local function weigh_all(...)
    for _, ref in ipairs(redis.call(...)) do weigh(ref) end
  end

  weigh_all('ZRANGE', COLLECTING, 0, -1)
  weigh_all('HVALS', LEASES)
  for _, site in ipairs(redis.call('HKEYS', SITES)) do
    for _, lane in ipairs({LIVE, BEHIND}) do weigh_all('LRANGE', ready_key(site, lane), 0, -1) end
    local from = redis.call('HGET', site_key(site), 'archived') or '0-0'
    repeat
      local entries = redis.call('XRANGE', results_key(site), '(' .. from, '+', 'COUNT', 1000)
      for _, entry in ipairs(entries) do
        local ref = site .. '/' .. entry[2][2]
        local state, cursor = unpack(redis.call('HMGET', window_key(ref), 'state', 'cursor'))
        from = entry[1]
        if state == 'solved' and cursor == from then
          weigh(ref)
          local done = entry[2][4]:find('"status":"done"', 1, true)
          keep(ref, done and SOLVED or FAILED, from:match('^%d+') * 1e3)
          if not done then redis.call('HSET', window_key(ref), 'failed', 1) end
        end
      end
    until #entries == 0
    redis.call('HDEL', site_key(site), 'archived')
    redis.call('LPUSH', versions_key(site), whole(now) .. ' ' .. redis.call('HGET', SITES, site))
  end
end
if stored_format ~= FORMAT then redis.call('SET', 'fusion:format', FORMAT) end
