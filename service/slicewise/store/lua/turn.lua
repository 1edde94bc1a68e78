-- One worker's turn on one network: commit all that it has, and tell it what it has missed.

local SWEEP = 512 -- more than one turn can place, so a backlog always shrinks

if not open_network() then return reply(false) end
local replication = redis.pcall('INFO', 'replication')
meta.server = type(replication) == 'string' and replication:match('master_replid:(%x+)') or ''

local known = args.known or {}
local same_network = known.incarnation == meta.incarnation and known.config == meta.config
  and known.server == meta.server and known.revision <= meta.revision

local function next_expiry_ms()
  return tonumber(redis.call('ZRANGE', key.expiries, 0, 0, 'WITHSCORES')[2])
end

local function place_all(placements)
  local outcomes = {}
  local up_to_date = known.revision == meta.revision and not changed
  -- A refusal may rest on room that is about to be freed, or that an earlier slice did not take.
  local doubtful = (next_expiry_ms() or math.huge) <= now_ms
  local outrun = args.guarding_worker and #placements > 0
    and not may_place(args.guarding_worker, known, placements)
  for i, placement in ipairs(placements) do
    local slice, outcome = placement.slice, read_slice(placement.id)
    if outcome or not same_network then
      outcome = outcome or 'retry'
    elseif not slice then
      local stands = not doubtful and (up_to_date or placement.decided_on_fresh_view)
      outcome = stands and 'stands' or 'retry'
      if stands and placement.refused then
        meta.refused, changed = meta.refused + 1, true
        tally('refused')
      end
    elseif meta.active >= args.settings.max_active_slices then
      outcome = 'limit_reached'
    elseif not outrun and fits(slice) then
      slice.created_ms = now_ms
      slice.expires_ms = slice.ttl_s and now_ms + math.ceil(slice.ttl_s * 1000)
      start_slice(slice)
      tally('placed')
      meta.placed, outcome = meta.placed + 1, 'placed'
    else
      outcome = 'retry'
    end
    if slice and outcome ~= 'placed' then doubtful = true end
    outcomes[i] = outcome
  end
  return outcomes
end

local function release_all(ids)
  local found = {}
  for i, id in ipairs(ids) do
    local slice = read_slice(id)
    if slice and slice.state == 'active' then end_slice(slice, 'released', now_ms) end
    found[i] = slice and true or false
  end
  return found
end

local result = {now_ms = now_ms, meta = meta, usage = usage, states = {}}
expire_slices(SWEEP)
forget_slices(SWEEP)
result.placements = place_all(args.placements)
result.releases = release_all(args.releases)
if same_network then
  review_promises(args.reviews, SWEEP)
  save_checkpoint(known.journal, args.checkpoint, 2)
end
result.reports = take_reports(args.reports)
result.next_expiry_ms = next_expiry_ms()
-- A repeat writes nothing itself, but its first attempt may not have reached the replicas.
if changed or args.must_write then
  save_fronts()
  save_network()
  save_activity()
end

local position, states = same_network and known.journal or -1, {}
if not same_network then result.document = redis.call('HGET', key.meta, 'document') end
for name, block in pairs(usage) do
  if block.folded > position then
    result.states[#states + 1] = name
    states[#states + 1] = redis.call('HGET', key.states, name)
  end
end
local fronts_changed = not same_network or known.fronts ~= meta.fronts
local fronts = fronts_changed and redis.call('HVALS', key.fronts)
local skipped = math.max(position - meta.checkpoint, 0)
return reply(result, states, redis.call('LRANGE', key.journal, skipped, -1), fronts)
