-- Create or change a network, if it is still as the caller saw it.

open_network()
local known = args.known or {}
if known.incarnation ~= meta.incarnation or (known.config or 0) ~= meta.config then
  return reply({outcome = 'retry'})
end

for name, block in pairs(usage) do
  local capacity_bps = args.capacities_bps[name]
  if block.slices > 0 and (not capacity_bps or capacity_bps < block.reserved_bps) then
    return reply({outcome = 'stranded', block = name, usage = block})
  end
end

-- The first write: if the store is full, it fails before anything has changed.
redis.call('HSET', key.meta, 'document', args.document)
-- The journal so far was folded under the old document, and must not be folded under the new.
save_checkpoint(known.journal, args.checkpoint, 2 + #args.states)
meta.slice_reports = math.floor(meta.slice_reports * args.domain_ratio) -- so the clock stands still
local states, forgets = {}, false
for i, name in ipairs(args.states) do states[name] = ARGV[i + 1] end
for name in pairs(usage) do
  if not args.capacities_bps[name] then
    redis.call('HDEL', key.blocks, name)
    redis.call('HDEL', key.states, name)
    changed_usage[name], forgets = nil, true
  elseif states[name] then
    redis.call('UNLINK', key.seen, key.series) -- a reset: the same reports can teach it again
  end
end
for _, series in ipairs(forgets and redis.call('HKEYS', key.series) or {}) do
  if not args.capacities_bps[series:match('^[^\t]*')] then redis.call('HDEL', key.series, series) end
end
for name, capacity_bps in pairs(args.capacities_bps) do
  set_block(name, capacity_bps, states[name])
end
meta.incarnation, meta.config = meta.incarnation or args.incarnation, meta.config + 1
save_network()
if args.lifetime_s then
  for _, name in ipairs(KEYS) do redis.call('EXPIRE', name, args.lifetime_s) end
end
return reply({outcome = 'done'})
