-- Store captures that were checked against `version` of the site. Six arguments follow for each: window,
-- sensor, digest, JSON, and for a burst the first and last window that it may join. Returns, for each, an
-- outcome and its window.
local site, version = ARGV[1], ARGV[2]
local sensors, timeout_us, max_open, max_backlog =
  tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local period_s = tonumber(ARGV[7])  -- nil if the site has none
local in_bulk = ARGV[8] == '1'
local epoch_offset_s = tonumber(ARGV[9])

local LIVE_US = 2e6  -- a window that follows the clock is live if it opens within this of its period's end
local registered = is_registered(site)

-- Ids are longer than a Lua number is exact, so they are compared as text.
local function note_number(window)
  local digits = window:match('^0*(%d+)$')
  if not digits then return end
  local last = redis.call('HGET', site_key(site), 'last_window') or ''
  if #digits > #last or (#digits == #last and digits > last) then
    redis.call('HSET', site_key(site), 'last_window', digits)
  end
end

-- A window's own time, if windows follow the clock.
local function time_of(window)
  local time_us = period_s and window:match('^%d+$') and math.max(window * period_s + epoch_offset_s, 0) * 1e6
  return time_us and time_us < 1e19 and time_us
end

-- Where the clock shows that a window is live, its site's catch-up does not count against it.
local function admit(time_us)
  local timed = time_us and time_us > CLOCK_FROM_US
  local stale = timed and math.abs(now - time_us) > period_s * 1e6 + LIVE_US
  local lane = (in_bulk or stale) and BEHIND or LIVE
  local on_time = timed and lane == LIVE
  if (on_time and queued(site, lane) or queued_in_all(site)) >= max_backlog then return nil, 'backlog' end
  if (on_time and collecting(site, lane) or collecting_in_all(site)) >= max_open then
    return nil, 'too_many_open'
  end
  return lane
end

-- The window of the same burst, which an earlier detection opened; or else the sensor's own. A sensor that
-- detects a burst again, however it cuts it, meets its own first capture.
local function joined(own, sensor, first, last)
  local vacant
  for _, member in ipairs(redis.call('ZRANGEBYLEX', bursts_key(site), '[' .. padded(first), '[' .. padded(last))) do
    local window = member:match('^0*(%d+)$')
    local known = redis.call('HGET', window_key(site .. '/' .. window), 'epoch:' .. sensor)
    if known and padded(first) <= padded(known) and padded(known) <= padded(last) then return window end
    if not known and (not vacant or window == own) then vacant = window end
  end
  return vacant or own
end

local function open(ref, window, is_burst)
  if redis.call('HGET', SITES, site) ~= version then return 'other_version' end
  local time_us = time_of(window)
  local lane, refusal = admit(time_us)
  if refusal then return refusal end
  local place = string.format('%020.0f%02d%s', time_us or now, #window, window)  -- in its sources' tracks
  redis.call('HSET', window_key(ref), 'version', version, 'state', 'collecting', 'opened_us', now,
    'place', place, 'lane', lane)
  redis.call('SADD', open_key(site, lane), ref)
  redis.call('ZADD', COLLECTING, now + timeout_us, ref)
  redis.call('HINCRBY', uses_key(site), version, 1)
  if is_burst then redis.call('ZADD', bursts_key(site), 0, padded(window)) end
  note_number(window)
end

local reported = {}

local function ingest(window, sensor, digest, capture, burst_epoch)
  if not registered then return 'other_version' end
  local ref = site .. '/' .. window
  local state, opened_under, known =
    unpack(redis.call('HMGET', window_key(ref), 'state', 'version', 'digest:' .. sensor))
  if known then return known == digest and 'repeat' or 'conflict' end
  if state == 'archived' then return 'expired' end
  if not state then
    local refusal = open(ref, window, burst_epoch)
    if refusal then return refusal end
    state = 'collecting'
  elseif opened_under ~= version then
    return 'other_version'
  end

  redis.call('HSET', captures_key(ref), sensor, capture)
  redis.call('HSET', window_key(ref), 'digest:' .. sensor, digest)
  if burst_epoch then redis.call('HSET', window_key(ref), 'epoch:' .. sensor, burst_epoch) end
  if not reported[sensor] then
    reported[sensor] = redis.call('HSET', site_key(site), 'report:' .. sensor, now)
  end
  if state == 'solved' then
    make_ready(ref)
  elseif state == 'collecting' and redis.call('HLEN', captures_key(ref)) >= sensors then
    stop_collecting(ref)
  end
  return 'stored'
end

local outcomes, totals = {}, {}
for i = 10, #ARGV, 6 do
  local window, sensor, digest, capture, first, last = unpack(ARGV, i, i + 5)
  local burst_epoch = first ~= '' and window
  if burst_epoch then window = joined(window, sensor, first, last) end
  local outcome = ingest(window, sensor, digest, capture, burst_epoch)
  outcomes[#outcomes + 1] = outcome .. ' ' .. window
  totals[outcome] = (totals[outcome] or 0) + 1
end
totals.other_version = nil
for outcome, total in pairs(totals) do count('captures:' .. outcome, total) end
wake_a_worker()
return outcomes
