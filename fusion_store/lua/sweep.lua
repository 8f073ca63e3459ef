-- Apply retention. Both clocks start when a window's latest result is published, so nothing unsolved is
-- ever removed. Returns 1 if there is more to do.
local capture_ms, result_ms, max_results = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local budget = 500

-- From the site's `mark`, walk up to `most` results older than `age_ms`; visit each window whose last word it is.
local function walk(site, mark, age_ms, most, visit)
  if budget <= 0 then return end
  local from = redis.call('HGET', site_key(site), mark) or '0-0'
  local limit = whole(math.max(now / 1000 - age_ms, 1))
  if mark == 'trimmed' and precedes(archived(site), limit .. '-0') then limit = archived(site) end
  if limit == '0-0' then return end
  if mark == 'trimmed' and not limit:find('-') then limit = limit .. '-0' end
  local entries = redis.call('XRANGE', results_key(site), '(' .. from, limit, 'COUNT', math.min(most, budget))
  if #entries == 0 then return end
  for _, entry in ipairs(entries) do
    local ref = site .. '/' .. entry[2][2]
    local state, cursor, version = unpack(redis.call('HMGET', window_key(ref), 'state', 'cursor', 'version'))
    if cursor == entry[1] then visit(site, ref, state, version) end
  end
  budget = budget - #entries
  redis.call('HSET', site_key(site), mark, entries[#entries][1])
  return entries[#entries][1]
end

local function drop_captures(site, ref, state, version)
  if state ~= 'solved' then return end
  redis.call('DEL', captures_key(ref))
  redis.call('HSET', window_key(ref), 'state', 'archived')
  redis.call('HINCRBY', uses_key(site), version, -1)
  drop_version_if_unused(site, version)
end

local function drop_window(site, ref, state, version)
  drop_captures(site, ref, state, version)
  if state ~= 'solved' and state ~= 'archived' then return end
  local place = redis.call('HGET', window_key(ref), 'place')
  if place then
    redis.call('ZREMRANGEBYLEX', rows_key(site), at(place))
    redis.call('ZREMRANGEBYLEX', checkpoints_key(site), at(place))
  end
  redis.call('ZREM', bursts_key(site), padded(ref:match('[^/]+$')))
  redis.call('DEL', window_key(ref))
end

for _, site in ipairs(redis.call('HKEYS', SITES)) do
  local excess = redis.call('XLEN', results_key(site)) - max_results
  local last = excess > 0 and walk(site, 'trimmed', 0, excess, drop_window)
  last = walk(site, 'trimmed', result_ms, budget, drop_window) or last
  if last then
    redis.call('XTRIM', results_key(site), 'MINID', last)
    redis.call('XDEL', results_key(site), last)
  end
  walk(site, 'archived', capture_ms, budget, drop_captures)
end
return budget <= 0 and 1 or 0
