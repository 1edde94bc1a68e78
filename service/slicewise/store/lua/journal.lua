-- The journal of accepted reports, and the checkpoints that let it be trimmed.
-- Takes  `net`.
-- Gives  append(), save_checkpoint(), entries_after()
-- Keys   journal, states

local call = require('call')
local layout = require('layout')
local network = require('network')

local journal = {}

-- Append one entry, which holds a turn's rows.
-- Each row is an array in the order of layout.JOURNAL_ROW or layout.OUTAGE_ROW; see records/.
function journal.append(net, rows)
  local entry = {[layout.JOURNAL_ENTRY.at_ms] = call.now_ms, [layout.JOURNAL_ENTRY.rows] = rows}
  redis.call('RPUSH', net.key.journal, cmsgpack.pack(entry))
  net.meta.journal, net.changed = net.meta.journal + 1, true
end

-- Store the learners' states from a worker's `Checkpoint`, and trim the journal entries that no
-- block needs any more. The states include the journal up to `position`. A block whose stored state
-- is at least as new keeps that state.
function journal.save_checkpoint(net, position, checkpoint)
  for name, state in pairs(checkpoint.states) do
    if position > network.block(net, name).folded then
      redis.call('HSET', net.key.states, name, state)
      network.change_block(net, name).folded = position
    end
  end
  if checkpoint.trim_to > net.meta.checkpoint then
    redis.call('LTRIM', net.key.journal, call.whole(checkpoint.trim_to - net.meta.checkpoint), -1)
    net.meta.checkpoint, net.changed = checkpoint.trim_to, true
  end
end

function journal.entries_after(net, position)
  if position == net.meta.journal then return {} end
  local skipped = math.max(position - net.meta.checkpoint, 0)
  return redis.call('LRANGE', net.key.journal, call.whole(skipped), -1)
end

return journal
