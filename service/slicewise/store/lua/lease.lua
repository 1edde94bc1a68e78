-- Some decisions rest on all the allocations that a worker knows: those that guard promises, and
-- those that go by a calendar. If another has allocated since, it must decide again. It then takes
-- a lease to go next, so that a quicker worker cannot starve it.
-- Takes  `net`, the worker's name, and a turn's `Proposal`s.
-- Gives  is_its_turn(), has_promises(), take()
-- Keys   lease; reads groups

local lease = {}

local LEASE_MS = 1000

-- A worker that holds the lease gives it up here.
function lease.is_its_turn(net, worker)
  local holder = redis.call('GET', net.key.lease)
  if holder == worker then redis.call('DEL', net.key.lease) end
  return not holder or holder == worker
end

-- A booking may be one.
function lease.has_promises(net, proposals)
  for _, proposal in ipairs(proposals) do
    if proposal.kind == 'allocate' and proposal.slice.promised then return true end
  end
  return net.meta.booked > 0 or redis.call('EXISTS', net.key.groups) == 1
end

-- Only for a worker that was told to retry, and so will come back to give it up.
function lease.take(net, worker)
  redis.call('SET', net.key.lease, worker, 'NX', 'PX', LEASE_MS)
end

return lease
