local worker, fault, gone, blameless = unpack(ARGV)

local ref = release(worker, fault)
if ref then charge(site_of(ref), now - redis.call('HGET', window_key(ref), 'claimed_us')) end
if ref and blameless == '1' then redis.call('HINCRBY', window_key(ref), 'attempts', -1) end
if gone == '1' then redis.call('ZREM', WORKERS, worker) end
wake_a_worker()
