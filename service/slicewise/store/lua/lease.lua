-- The lease: a worker's right to allocate next, so that a quicker worker cannot starve it.
-- A decision that guards promises, or that uses a calendar, rests on all the allocations that the
-- worker knows. If another worker has allocated meanwhile, the decision is out of date, so the
-- worker that made it takes the lease and decides again.
-- Takes  `net`, the worker's name, and a turn's `Proposal`s.
-- Gives  is_needed_by(), is_held_by_another(), give_up(), may_have_promises(), take()
-- Keys   lease; reads groups

local lease = {}

local LEASE_MS = 1000

local function any_step(proposals, is_so)
  for _, steps in ipairs(proposals) do
    for _, step in ipairs(steps) do
      if is_so(step) then return true end
    end
  end
  return false
end

function lease.is_needed_by(proposals)
  return any_step(proposals, function(step)
    return step.kind ~= 'release' and step.kind ~= 'dry_run'
  end)
end

function lease.is_held_by_another(net, worker)
  return (redis.call('GET', net.key.lease) or worker) ~= worker
end

function lease.give_up(net, worker)
  if redis.call('GET', net.key.lease) == worker then redis.call('DEL', net.key.lease) end
end

-- Return whether there may be a promise to guard: an active slice has one, a proposal of this turn
-- makes one, or the network has a booking. Any booking counts, with or without a promise.
function lease.may_have_promises(net, proposals)
  return net.meta.booked > 0 or redis.call('EXISTS', net.key.groups) == 1
    or any_step(proposals, function(step)
      return step.kind == 'allocate' and step.slice.promised
    end)
end

-- Take the lease if it is free. Call this only for a worker that was told to retry, and so will
-- come back to give the lease up.
function lease.take(net, worker)
  redis.call('SET', net.key.lease, worker, 'NX', 'PX', LEASE_MS)
end

return lease
