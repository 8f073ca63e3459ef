-- Runs before every script's own work, so the first to meet an older store brings it up to date, atomically.

-- Format 1 had one line of windows for all sites, and did not list a site's open windows.
if stored_format == 1 then
  for _, ref in ipairs(redis.call('LRANGE', 'fusion:ready', 0, -1)) do line_up(ref) end
  redis.call('DEL', 'fusion:ready')
  for _, ref in ipairs(redis.call('ZRANGE', COLLECTING, 0, -1)) do
    redis.call('SADD', open_key(site_of(ref), lane_of(ref)), ref)
  end
end
if stored_format ~= FORMAT then redis.call('SET', 'fusion:format', FORMAT) end
