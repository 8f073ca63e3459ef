-- Given a site, take it out of use at once: it has no windows to solve, no results and no tokens.
-- Then, or with no site, clear away a share of the keys that deleted sites' windows left. Until they are all
-- gone a name stays in DELETING, and cannot be registered again.
-- Returns whether the site was known, and whether any keys may be left.
local named = ARGV[1]

local KEYS_A_STEP = 5000

local function drop_work(site)
  for _, lane in ipairs({LIVE, BEHIND}) do
    for _, ref in ipairs(redis.call('SMEMBERS', open_key(site, lane))) do redis.call('ZREM', COLLECTING, ref) end
    redis.call('UNLINK', open_key(site, lane), ready_key(site, lane))
  end
  redis.call('ZREM', TURNS, site)
  redis.call('ZREM', LEARNING, site)
  add_bytes(site, -(redis.call('HGET', ROOM, 'waiting:' .. site) or 0), -(redis.call('ZSCORE', KEEPERS, site) or 0))
  redis.call('HDEL', ROOM, 'waiting:' .. site)
  for _, worker in ipairs(redis.call('HKEYS', LEASES)) do
    local task, ref, since_us = work_of(worker)
    if site_of(ref) == site then
      start_errand(worker, task, ref, since_us)  -- the solve goes on, and may hang
      redis.call('HDEL', LEASES, worker)
    end
  end
end

-- A token must not open a later site of the same name. One that has other sites keeps those.
local function drop_tokens(site)
  local tokens = redis.call('HGETALL', TOKENS)
  for i = 1, #tokens, 2 do
    local grant, others, listed = cjson.decode(tokens[i + 1]), {}, false
    for _, name in ipairs(type(grant.sites) == 'table' and grant.sites or {grant.site}) do
      if name == site then listed = true else others[#others + 1] = name end
    end
    if listed and #others == 0 then
      redis.call('HDEL', TOKENS, tokens[i])
    elseif listed then
      grant.sites = others
      redis.call('HSET', TOKENS, tokens[i], cjson.encode(grant))
    end
  end
end

local function clear_a_share(site)
  local from = redis.call('HGET', DELETING, site)
  local reached, keys = unpack(redis.call('SCAN', from, 'MATCH', 'fusion:*:' .. site .. '/*', 'COUNT', KEYS_A_STEP))
  for _, key in ipairs(keys) do redis.call('UNLINK', key) end
  if reached == '0' then redis.call('HDEL', DELETING, site) else redis.call('HSET', DELETING, site, reached) end
end

if named and redis.call('HDEL', SITES, named) == 1 then
  drop_work(named)
  drop_tokens(named)
  redis.call('HSET', DELETED, named, whole(now))
  redis.call('HDEL', ARCHIVED, named)
  for _, key_of in ipairs(SITE_KEYS) do redis.call('UNLINK', key_of(named)) end
  redis.call('HSET', DELETING, named, '0')
end
local site = named or redis.call('HKEYS', DELETING)[1]
local known = site and redis.call('HEXISTS', DELETING, site) or 0
if known == 1 then clear_a_share(site) end
return {known, redis.call('EXISTS', DELETING)}
