-- Add part of a snapshot to its staging keys. They expire, in case the restore is abandoned.

if not open_network() then return reply(false) end
for name, value in pairs(args.counters) do meta[name] = value end
for _, slice in ipairs(args.slices) do
  if slice.state == 'active' then
    start_slice(slice)
  else
    meta.serial = meta.serial + 1
    slice.serial, slice.ended_event = meta.serial, 0
    write_slice(slice)
    file_as_ended(slice)
  end
end
for _, digest in ipairs(args.report_ids) do
  meta.report_ids = meta.report_ids + 1
  redis.call('ZADD', key.seen, whole(meta.report_ids), digest)
end
for _, series in ipairs(args.series) do redis.call('HSET', key.series, series[1], whole(series[2])) end
save_fronts()
save_network()
for _, name in ipairs(KEYS) do redis.call('EXPIRE', name, args.lifetime_s) end
return reply(true)
