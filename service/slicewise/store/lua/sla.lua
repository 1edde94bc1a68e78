-- Keep what each slice was delivered, day by day, for SLA reports.
-- A row is one slice under one latency target and reliability. A row has a record for each UTC day
-- on which it had samples or an outage. `SlaRowRecord` and `SlaDay` in records/ give their forms.
-- Takes  `net`, and a `SliceRecord`.
-- Gives  ensure_row(), open(), close(), add_samples(), add_outage(), save(); and for the modules
--        that read, restore and prune rows, the functions that name and store them.
-- Keys   sla_rows, sla_index, sla_days

local call = require('call')
local layout = require('layout')

local sla, whole, DAY = {}, call.whole, layout.SLA_DAY

local DAY_MS = 86400000
local LOG_RATIO = math.log(layout.SLA_BUCKET_RATIO)
-- What Redis itself spends on an entry, beside the entry's content.
local ROW_OVERHEAD_BYTES, DAY_OVERHEAD_BYTES = 210, 90

function sla.day_of(time_ms) return math.floor(time_ms / DAY_MS) end

function sla.day_field(number, day) return whole(number) .. ':' .. whole(day) end

-- Return a row's member of the index, which sorts by tenant, then by slice, and then by time.
local function member_of(row)
  local name = (row.tenant or '') .. '\t' .. (row.own_id or row.slice_id)
  return string.format('%s\t%015d\t%d', name, row.from_ms, row.number)
end

local function read_row(net, number)
  local packed = redis.call('HGET', net.key.sla_rows, whole(number))
  return packed and cmsgpack.unpack(packed) or nil
end

function sla.row_at(net, member) return read_row(net, tonumber(member:match('%d+$'))) end

-- Return the first and the last day on which a row can have a record.
function sla.span_of(row)
  return sla.day_of(row.from_ms), sla.day_of(math.max(row.until_ms or call.now_ms, row.from_ms))
end

local function spend(net, bytes)
  net.meta.sla_bytes, net.changed = (net.meta.sla_bytes or 0) + bytes, true
end

local function row_bytes(row)
  return ROW_OVERHEAD_BYTES + 2 * #member_of(row) + #row.slice_id
end

function sla.add_row(net, row)
  redis.call('HSET', net.key.sla_rows, whole(row.number), cmsgpack.pack(row))
  redis.call('ZADD', net.key.sla_index, 0, member_of(row))
  spend(net, row_bytes(row))
end

function sla.drop_row(net, row)
  redis.call('HDEL', net.key.sla_rows, whole(row.number))
  redis.call('ZREM', net.key.sla_index, member_of(row))
  spend(net, -row_bytes(row))
end

-- Replace a day's packed record, `old`, with `new`. Either may be absent.
function sla.replace_day(net, field, old, new)
  if new then
    redis.call('HSET', net.key.sla_days, field, new)
  else
    redis.call('HDEL', net.key.sla_days, field)
  end
  spend(net, (new and #new + DAY_OVERHEAD_BYTES or 0) - (old and #old + DAY_OVERHEAD_BYTES or 0))
end

-- Open a new row for the slice's present target and reliability, and set `slice.sla_row` to it.
-- `undated` may hold the samples and misses that the slice had before the store kept them by day.
function sla.open(net, slice, from_ms, undated)
  net.meta.sla_rows = (net.meta.sla_rows or 0) + 1
  net.meta.sla_oldest_day = math.min(net.meta.sla_oldest_day or math.huge, sla.day_of(from_ms))
  slice.sla_row = net.meta.sla_rows
  sla.add_row(net, {
    number = slice.sla_row, slice_id = slice.id, tenant = slice.tenant, own_id = slice.own_id,
    latency_ms = slice.latency_ms, reliability = slice.reliability,
    from_ms = from_ms, until_ms = slice.ended_ms and math.max(slice.ended_ms, from_ms),
    undated_samples = undated and undated.samples, undated_misses = undated and undated.misses,
  })
end

-- Return the number of the slice's current row, and open its first row if it has none. That applies
-- to a slice that is just starting, and to a slice that was stored in format 1 or 2.
function sla.ensure_row(net, slice)
  if not slice.sla_row then
    sla.open(net, slice, math.max(slice.created_ms, slice.starts_ms or 0), slice)
  end
  return slice.sla_row
end

function sla.close(net, number, until_ms)
  local row = read_row(net, number)
  if not row then return end
  row.until_ms, row.closed_event = math.max(until_ms, row.from_ms), net.meta.events + 1
  redis.call('HSET', net.key.sla_rows, whole(number), cmsgpack.pack(row))
end

-- Return the counts that this script call will add to a slice's row for one day, for the caller to
-- add to. They start at zero, and save() writes them.
local function gathered(net, slice, day)
  local number = sla.ensure_row(net, slice)
  local field = sla.day_field(number, day)
  net.sla_days = net.sla_days or {}
  net.sla_days[field] = net.sla_days[field]
    or {number = number, day = day, samples = 0, misses = 0, outage_ms = 0, beyond = 0, counts = {}}
  return net.sla_days[field]
end

-- Add samples to the slice's row, on the day of `time_ms`. account.lua describes `seen`.
function sla.add_samples(net, slice, time_ms, seen)
  local more = gathered(net, slice, sla.day_of(time_ms))
  more.samples, more.misses = more.samples + seen.samples, more.misses + seen.misses
  more.beyond = more.beyond + seen.beyond
  for i, latency_ms in ipairs(seen.edges_ms) do
    local ratio = math.max(latency_ms / layout.SLA_LOWEST_MS, 1)
    local bucket = math.ceil(math.log(ratio) / LOG_RATIO)
    more.counts[bucket] = (more.counts[bucket] or 0) + seen.counts[i]
  end
end

-- Call `visit(day, duration_ms)` for each day's part of some periods.
function sla.by_day(periods, visit)
  for _, period in ipairs(periods) do
    for day = sla.day_of(period.from_ms), sla.day_of(period.until_ms - 1) do
      local end_ms = math.min(period.until_ms, (day + 1) * DAY_MS)
      visit(day, end_ms - math.max(period.from_ms, day * DAY_MS))
    end
  end
end

function sla.add_outage(net, slice, periods)
  sla.by_day(periods, function(day, duration_ms)
    local more = gathered(net, slice, day)
    more.outage_ms = more.outage_ms + duration_ms
  end)
end

function sla.blank_day()
  local record = {}
  for place = 1, DAY.counts - 1 do record[place] = 0 end
  return record
end

-- Add counts by bucket to a day's record, and widen its range of buckets as far as they need.
local function add_counts(record, counts)
  for bucket, count in pairs(counts) do
    if #record < DAY.counts then record[DAY.lowest_bucket] = bucket end
    for _ = bucket + 1, record[DAY.lowest_bucket] do table.insert(record, DAY.counts, 0) end
    record[DAY.lowest_bucket] = math.min(record[DAY.lowest_bucket], bucket)
    local place = DAY.counts + bucket - record[DAY.lowest_bucket]
    for empty = #record + 1, place do record[empty] = 0 end
    record[place] = math.min(record[place] + count, layout.MOST_TALLY)
  end
end

-- Find the stored day to which the gathered counts `more` belong. Return its field in `sla_days`,
-- and its packed record if it has one. Samples dated outside their row count on the row's nearest
-- day. Return nil if the row or the day has been pruned.
local function place_for(net, field, more)
  local packed = redis.call('HGET', net.key.sla_days, field)
  if packed then return field, packed end
  local row = read_row(net, more.number)
  if not row then return nil end
  local first_day, last_day = sla.span_of(row)
  local day = math.max(math.min(more.day, last_day), first_day)
  if day < (net.meta.sla_horizon_day or 0) then return nil end
  field = sla.day_field(more.number, day)
  return field, redis.call('HGET', net.key.sla_days, field)
end

-- Add all that this call has gathered to the stored days.
function sla.save(net)
  for asked_field, more in pairs(net.sla_days or {}) do
    local field, packed = place_for(net, asked_field, more)
    if field then
      local record = packed and cmsgpack.unpack(packed) or sla.blank_day()
      for _, name in ipairs({'samples', 'misses', 'outage_ms', 'beyond'}) do
        record[DAY[name]] = math.min(record[DAY[name]] + more[name], layout.MOST_TALLY)
      end
      add_counts(record, more.counts)
      sla.replace_day(net, field, packed, cmsgpack.pack(record))
    end
  end
end

return sla
