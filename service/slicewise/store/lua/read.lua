-- Reads of one incarnation of a network. Records go back packed, as they are stored.

if redis.call('HGET', key.meta, 'incarnation') ~= args.incarnation then return reply(false) end

local function page(set)
  return redis.call('ZRANGE', set, '(' .. whole(args.after), whole(args.through), 'BYSCORE',
    'LIMIT', 0, args.count, 'WITHSCORES')
end

if args.what == 'slice' then
  return reply(true, redis.call('HGET', key.slices, args.id))
elseif args.what == 'events' then
  local events = redis.call('XRANGE', key.events, whole(args.after + 1), '+', 'COUNT', args.count)
  for _, event in ipairs(events) do event[2][6] = redis.call('HGET', key.slices, event[2][6]) end
  return reply(true, events)
elseif args.what == 'activity' then
  return reply(true, redis.call('LRANGE', key.activity, -args.count, -1))
elseif args.what == 'series' then
  return reply(true, redis.call('HSCAN', key.series, args.cursor, 'COUNT', args.count))
elseif args.what == 'report_ids' then
  return reply(true, page(key.seen))
end

local found, slices = {}, {}
for _, part in ipairs(args.parts) do
  local members = page(key[part])
  for i = 1, #members, 2 do found[#found + 1] = {members[i], tonumber(members[i + 1])} end
end
table.sort(found, function(a, b) return a[2] < b[2] end)
for i = 1, math.min(#found, args.count) do
  slices[i] = redis.call('HGET', key.slices, found[i][1])
end
return reply(true, slices)
