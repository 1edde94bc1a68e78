-- Where one slice's load slows the others, a worker checks its slices against the loads and the
-- promises that it knows. If another has allocated since, it must decide again. It then takes a
-- lease to go next, so that a quicker worker cannot starve it.
-- Takes  `net`, the worker's name, the `Meta` of its view, and its proposals.
-- Gives  may_allocate(), take()
-- Keys   lease; reads groups

local lease = {}

local LEASE_MS = 1000

function lease.may_allocate(net, worker, known, proposals)
  local decides, allocates, has_promises = false, false, false
  for _, proposal in ipairs(proposals) do
    decides = decides or proposal.kind ~= 'release' and proposal.kind ~= 'dry_run'
    allocates = allocates or proposal.kind == 'allocate'
    has_promises = has_promises or (proposal.kind == 'allocate' and proposal.slice.promised)
  end
  if not decides then return true end
  local holder = redis.call('GET', net.key.lease)
  if holder == worker then redis.call('DEL', net.key.lease) end
  has_promises = has_promises or redis.call('EXISTS', net.key.groups) == 1
  if not (allocates and has_promises) then return true end
  return (not holder or holder == worker) and known.allocations == net.meta.allocations
end

-- Only for a worker that was told to retry, and so will come back to give it up.
function lease.take(net, worker)
  redis.call('SET', net.key.lease, worker, 'NX', 'PX', LEASE_MS)
end

return lease
