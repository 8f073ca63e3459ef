local worker, fault, gone = unpack(ARGV)

local ref = release(worker, fault)
if ref then charge(site_of(ref), now - redis.call('HGET', window_key(ref), 'claimed_us')) end
if gone == '1' then redis.call('ZREM', WORKERS, worker) end
wake_a_worker()
