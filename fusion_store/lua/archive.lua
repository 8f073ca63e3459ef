-- How far each site's results are in the history, and which sites' history is to be erased.
local step, site, cursor = unpack(ARGV)

local steps = {}

function steps.behind()
  local found = {}
  for _, name in ipairs(redis.call('HKEYS', SITES)) do
    if precedes(archived(name), head(name)) then found[#found + 1] = {name, archived(name)} end
  end
  return found
end

function steps.mark() return archived(site) end

-- If the site was deleted while its results were being written, they are to be erased again.
function steps.advance()
  local trimmed = redis.call('HGET', site_key(site), 'trimmed') or '0-0'
  if precedes(trimmed, cursor) and #redis.call('XRANGE', results_key(site), cursor, cursor) == 0 then
    note_deletion(site, cursor)
    return 0
  end
  if precedes(archived(site), cursor) then redis.call('HSET', ARCHIVED, site, cursor) end
  return 1
end

function steps.deleted() return redis.call('HGETALL', DELETED) end

function steps.erased()
  if redis.call('HGET', DELETED, site) == cursor then redis.call('HDEL', DELETED, site) end
end

return steps[step]()
