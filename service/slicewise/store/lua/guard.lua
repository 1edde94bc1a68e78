-- Keep promises true, for learners under which one slice's load slows the others.

local TICKET_MS = 1000

local function flip(members)
  for _, member in ipairs(members) do
    local slice = read_slice(id_of(member))
    index_promise(slice, -1)
    slice.at_risk = not slice.at_risk or nil
    index_promise(slice, 1)
    local first_warning = slice.at_risk and not slice.warned
    slice.warned = true
    write_slice(slice, first_warning and 'at_risk', now_ms)
  end
  return #members
end

-- Each review gives the lowest target that a group's chain can now be promised to meet.
local function review_promises(reviews, most)
  for _, review in ipairs(reviews) do
    local group, lowest_ms = review[1], review[2]
    most = most - flip(promises_between(group .. HOLDING, position(group, HOLDING, lowest_ms), most))
    most = most - flip(promises_between(position(group, AT_RISK, lowest_ms), group .. 'z', most))
  end
end

-- A worker checked its slices against the loads and promises that it knew. If another has placed
-- any since, it must decide again. It then takes a ticket to go next, so that it cannot starve.
local function may_place(worker, known, placements)
  local has_slice, has_promise = false, redis.call('EXISTS', key.fronts) == 1
  for _, placement in ipairs(placements) do
    has_slice = has_slice or placement.slice ~= nil
    has_promise = has_promise or (placement.slice and placement.slice.promised)
  end
  local holder = redis.call('GET', key.ticket)
  if holder == worker then redis.call('DEL', key.ticket) end
  if not (has_slice and has_promise) then return true end
  if holder and holder ~= worker then return false end
  if known.placed == meta.placed then return true end
  redis.call('SET', key.ticket, worker, 'PX', TICKET_MS)
  return false
end
