-- Add part of a snapshot to its staging keys. They expire, in case the restore is abandoned.
-- Takes  the staging keys; a `SnapshotPart`, `known` from the call before, and `lifetime_s`.
-- Gives  meta; or nothing, if the keys have expired or a failover has dropped an earlier part.

local allocation = require('allocation')
local call = require('call')
local commit = require('commit')
local layout = require('layout')
local network = require('network')
local reports = require('reports')
local sla = require('sla')

local part, net = call.args, network.open(call.keys(layout.PARTS))
if not (net and network.descends_from(net, part.known)) then return call.reply() end

for name, state in pairs(part.states or {}) do redis.call('HSET', net.key.states, name, state) end
for _, slice in ipairs(part.slices or {}) do
  allocation.replace(net, nil, slice, slice.created_ms)
end
for _, digest in ipairs(part.report_ids or {}) do reports.remember_id(net, digest) end
for series, highest in pairs(part.series or {}) do
  redis.call('HSET', net.key.series, series, call.whole(highest))
  reports.count_series(net, series, 1)
end
for _, row in ipairs(part.sla_rows or {}) do sla.add_row(net, row) end
for field, record in pairs(part.sla_days or {}) do
  sla.replace_day(net, field, nil, cmsgpack.pack(record))
end
commit(net)
network.expire(net, part.lifetime_s)
return call.reply({meta = net.meta})
