local site, window, document, keep_ms = unpack(ARGV)

if is_registered(site) then redis.call('SET', truth_key(site .. '/' .. window), document, 'PX', keep_ms) end
