-- Apply retention, and keep the store within its memory. Retention starts when a window's latest result is
-- published, so nothing unsolved is ever removed, nor any result that the history lacks.
-- Returns 1 if there is more to do.
local capture_us, result_us, max_results = ARGV[1] * 1e3, ARGV[2] * 1e3, tonumber(ARGV[3])
local budget = 500

local RESULTS_SHARE = 0.3     -- of the store's limit, for all but captures
local FEEDS_US = 5e6          -- subscribers may still be reading results as young as this
local BACKLOG_TO_REDO = 1000  -- windows are solved again only while fewer than this wait

-- Remove up to `most` results older than `age_us`. Returns how many.
local function trim(site, age_us, most)
  local from, to = redis.call('HGET', site_key(site), 'trimmed') or '0-0', archived(site)
  local old = whole(math.max(now - age_us, 0) / 1e3) .. '-0'
  if precedes(old, to) then to = old end
  if math.min(most, budget) <= 0 or not precedes(from, to) then return 0 end
  local entries = redis.call('XRANGE', results_key(site), '(' .. from, to, 'COUNT', math.min(most, budget))
  if #entries == 0 then return 0 end
  local last = entries[#entries][1]
  redis.call('HSET', site_key(site), 'trimmed', last)
  redis.call('XTRIM', results_key(site), 'MINID', last)
  redis.call('XDEL', results_key(site), last)
  for _, entry in ipairs(entries) do drop_window_if_spent(site .. '/' .. entry[2][2]) end
  budget = budget - #entries
  return #entries
end

local function expire(site, shelf, age_us, spared)
  local most = math.min(budget, redis.call('ZCARD', kept_key(site, shelf)) - spared)
  if most <= 0 then return end
  for _, ref in ipairs(redis.call('ZRANGEBYSCORE', kept_key(site, shelf), 0, whole(now - age_us), 'LIMIT', 0, most)) do
    drop_captures(ref)
    budget = budget - 1
  end
end

-- Queue some of the kept windows that a correction of the site has made wrong. Returns whether any are left.
local function redo(site)
  local most = math.min(budget, BACKLOG_TO_REDO - queued_in_all(site))
  local popped = most > 0 and redis.call('ZPOPMIN', redo_key(site), most) or {}
  for i = 1, #popped, 2 do
    local state, version = unpack(redis.call('HMGET', window_key(popped[i]), 'state', 'version'))
    if state == 'solved' and corrected(site, version) ~= version then solve_again(popped[i]) end
    budget = budget - 1
  end
  return redis.call('EXISTS', redo_key(site)) == 1
end

local memory = redis.call('INFO', 'memory')
local used, limit = tonumber(memory:match('used_memory:(%d+)')), tonumber(memory:match('maxmemory:(%d+)'))
if limit == 0 then limit = tonumber(ARGV[4]) end
local stored_limit, waiting, kept = unpack(redis.call('HMGET', ROOM, 'limit', 'waiting', 'kept'))
if tonumber(stored_limit) ~= limit and used <= limit then redis.call('HSET', ROOM, 'limit', whole(limit)) end
local crowded = used - 1.25 * ((waiting or 0) + (kept or 0)) > RESULTS_SHARE * limit
give_way(used - 0.9 * limit)

local largest, largest_bytes = nil, 0
for _, site in ipairs(redis.call('HKEYS', SITES)) do
  if redis.call('EXISTS', redo_key(site)) == 0 or not redo(site) then
    expire(site, SOLVED, capture_us, ARGV[5])
    for _, shelf in ipairs({SOLVED, FAILED}) do expire(site, shelf, math.max(capture_us, result_us), 0) end
  end
  trim(site, 0, redis.call('XLEN', results_key(site)) - max_results)
  trim(site, result_us, budget)
  local can_give = crowded and precedes(redis.call('HGET', site_key(site), 'trimmed') or '0-0', archived(site))
  local bytes = can_give and redis.call('MEMORY', 'USAGE', results_key(site)) or 0
  if bytes > largest_bytes then largest, largest_bytes = site, bytes end
end
local trimmed = largest and trim(largest, FEEDS_US, budget) or 0
if trimmed > 0 then count('gave_way:results', trimmed) end
wake_a_worker()
return budget <= 0 and 1 or 0
