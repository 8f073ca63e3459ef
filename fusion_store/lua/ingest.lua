-- Store captures; intake.lua reads the first arguments. Eight follow for each: window, sensor, digest, JSON, what it
-- was made for, the window's time, and for a burst the first and last window that it may join.
-- Returns, for each, an outcome and its window.
local period_us, in_bulk, sources = tonumber(args[7]), args[8] == '1', args[9]

-- Ids are longer than a Lua number is exact, so they are compared as text.
local function note_number(window)
  local digits = window:match('^0*(%d+)$')
  if not digits then return end
  local last = redis.call('HGET', site_key(site), 'last_window') or ''
  if #digits > #last or (#digits == #last and digits > last) then
    redis.call('HSET', site_key(site), 'last_window', digits)
  end
end

-- The window of the same burst, which an earlier detection opened; or else the sensor's own. A sensor that
-- detects a burst again, however it cuts it, meets its own first capture.
local function joined(own_window, sensor, first, last)
  local vacant
  for _, member in ipairs(redis.call('ZRANGEBYLEX', bursts_key(site), '[' .. padded(first), '[' .. padded(last))) do
    local window = member:match('^0*(%d+)$')
    local known = redis.call('HGET', window_key(site .. '/' .. window), 'epoch:' .. sensor)
    if known and padded(first) <= padded(known) and padded(known) <= padded(last) then return window end
    if not known and (not vacant or window == own_window) then vacant = window end
  end
  return vacant or own_window
end

local function ingest(window, burst_epoch, sensor, digest, capture, made, time_ns)
  local ref = site .. '/' .. window
  local state, opened_under, known, held, tag =
    unpack(redis.call('HMGET', window_key(ref), 'state', 'version', 'digest:' .. sensor, 'bytes', 'tag'))
  if not current then return 'other_version' end
  if known or tag then return known == digest and 'repeat' or 'conflict' end
  local refusal
  if state then
    refusal = refusal_of(state, opened_under, #capture)
  else
    refusal = open(window, made, time_ns, in_bulk, period_us, #capture, 'sources', sources)
  end
  if refusal then return refusal end
  if not state then note_number(window) end

  store(ref, state, held, sensor, digest, capture)
  if burst_epoch then
    redis.call('HSET', window_key(ref), 'epoch:' .. sensor, burst_epoch)
    redis.call('ZADD', bursts_key(site), 0, padded(window))
  end
  if (state or 'collecting') == 'collecting' and has_every_sensor(ref) then stop_collecting(ref) end
  return 'stored'
end

local outcomes = {}
for i = 10, #args, 8 do
  local window, first, last = args[i], args[i + 6], args[i + 7]
  local burst_epoch = first ~= '' and window
  if burst_epoch then window = joined(window, args[i + 1], first, last) end
  outcomes[#outcomes + 1] = outcome_of(ingest(window, burst_epoch, unpack(args, i + 1, i + 5)), window)
end
finish('captures')
return outcomes
