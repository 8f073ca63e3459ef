-- Part of every script: how captures share the store's memory.
--
-- A window's captures are *waiting* until it is solved, and then *kept*, for a late capture or an explanation.
-- Kept ones give way to waiting ones: those of the site that keeps most, oldest first, and solved before failed
-- unless the failed are the more.
-- A site may have no more waiting than is still free for all. So one site can fill half of the room, two a third
-- each, and some is always left for the next (Choudhury and Hahne's dynamic threshold).

local CAPTURES_SHARE = 0.4  -- of the store's limit; the allocator adds up to a quarter
local OVERHEAD_BYTES = 150  -- of a capture's two fields

local function add_bytes(site, waiting, kept)
  if waiting ~= 0 then
    redis.call('HINCRBY', ROOM, 'waiting', whole(waiting))
    redis.call('HINCRBY', ROOM, 'waiting:' .. site, whole(waiting))
  end
  if kept ~= 0 then
    redis.call('HINCRBY', ROOM, 'kept', whole(kept))
    if tonumber(redis.call('ZINCRBY', KEEPERS, whole(kept), site)) <= 0 then redis.call('ZREM', KEEPERS, site) end
  end
end

local function bytes_of(ref) return tonumber(redis.call('HGET', window_key(ref), 'bytes')) or 0 end

local function keep(ref, shelf, since_us)
  local bytes = bytes_of(ref)
  redis.call('ZADD', kept_key(site_of(ref), shelf), whole(since_us), ref)
  add_bytes(site_of(ref), -bytes, bytes)
end

-- Returns the bytes of a kept window, which is kept no longer.
local function take_off_shelf(ref)
  for _, shelf in ipairs({SOLVED, FAILED}) do redis.call('ZREM', kept_key(site_of(ref), shelf), ref) end
  return bytes_of(ref)
end

-- A window goes for good when it has lost both its captures and its result.
local function drop_window_if_spent(ref)
  local site, window = ref:match('^(.-)/(.*)$')
  local state, cursor, place, tag, near =
    unpack(redis.call('HMGET', window_key(ref), 'state', 'cursor', 'place', 'tag', 'near'))
  if state ~= 'archived' or precedes(redis.call('HGET', site_key(site), 'trimmed') or '0-0', cursor) then return end
  if place then
    redis.call('ZREMRANGEBYLEX', rows_key(site, tag), at(place))
    redis.call('ZREMRANGEBYLEX', checkpoints_key(site, tag), at(place))
  end
  if near then redis.call('ZREM', near_key(site), near) else redis.call('ZREM', bursts_key(site), padded(window)) end
  redis.call('DEL', window_key(ref))
end

local function drop_captures(ref)
  local site, version = site_of(ref), redis.call('HGET', window_key(ref), 'version')
  add_bytes(site, 0, -take_off_shelf(ref))
  redis.call('DEL', captures_key(ref))
  redis.call('HSET', window_key(ref), 'state', 'archived')
  if redis.call('HINCRBY', uses_key(site), version, -1) <= 0 then drop_version_if_unused(site, version) end
  drop_window_if_spent(ref)
end

-- Drop kept captures until so many bytes are free, or none are left.
local function give_way(bytes)
  local windows = 0
  while bytes > 0 and windows < 2000 do
    local site = redis.call('ZREVRANGE', KEEPERS, 0, 0)[1]
    if not site then break end
    local mostly_failed = redis.call('ZCARD', kept_key(site, FAILED)) > redis.call('ZCARD', kept_key(site, SOLVED))
    local ref = redis.call('ZRANGE', kept_key(site, mostly_failed and FAILED or SOLVED), 0, 0)[1]
    if not ref then break end
    bytes, windows = bytes - bytes_of(ref), windows + 1
    drop_captures(ref)
  end
  if windows > 0 then count('gave_way:captures', windows) end
end
