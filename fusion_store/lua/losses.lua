-- Take a spool's running totals of the captures that did not reach the center. Returns how many are news.
local site, sensor, spool = unpack(ARGV, 1, 3)

local MAX_MARKS = 20000

if not is_registered(site) then return false end
local news = {}
for i = 4, #ARGV, 2 do
  local kind, total = ARGV[i], tonumber(ARGV[i + 1])
  local mark = kind .. ' ' .. sensor .. ' ' .. spool
  local more = math.max(total - (redis.call('HGET', losses_key(site), mark) or 0), 0)
  if more > 0 then
    if redis.call('HLEN', losses_key(site)) >= MAX_MARKS then redis.call('DEL', losses_key(site)) end
    redis.call('HSET', losses_key(site), mark, whole(total))
    redis.call('HINCRBY', site_key(site), kind .. ':' .. sensor, whole(more))
    count('lost:' .. kind, whole(more))
  end
  news[#news + 1] = more
end
return news
