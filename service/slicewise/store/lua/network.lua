-- Open a network, and record each commit in its history.
-- Takes  the network's keys, by name.
-- Gives  `net`, which the other modules take: its `key` and `meta`, and what this call changed.
-- Keys   meta, stamps, blocks, changed_blocks, changed_groups
-- Fails  with OLDFORMAT or TOONEW, before anything is written.

local call = require('call')
local layout = require('layout')

local network, whole = {}, call.whole

local STAMPS_KEPT = 4096 -- a view that is further behind is built anew

-- Return a new `net` for these keys and this `Meta`, with nothing changed yet.
function network.around(key, meta)
  return {
    key = key, meta = meta, changed = false,
    blocks = {}, changed_blocks = {}, changed_groups = {}, tallies = {},
  }
end

-- Read a network's `Meta` and return its `net`, or nil if there is no such network.
function network.open(key)
  local format, head = unpack(redis.call('HMGET', key.meta, 'format', 'head'))
  if not format then return nil end
  if tonumber(format) ~= layout.FORMAT then
    local code = tonumber(format) > layout.FORMAT and 'TOONEW ' or 'OLDFORMAT '
    error(redis.error_reply(code .. format))
  end
  return network.around(key, cmsgpack.unpack(head))
end

function network.save_meta(net)
  redis.call('HSET', net.key.meta, 'format', whole(layout.FORMAT), 'head', cmsgpack.pack(net.meta))
end

-- Return whether the commit that a worker knows is among this network's last STAMPS_KEPT commits.
-- Stamps are compared because, after a failover or a restore from a backup, a commit's number may
-- belong to another commit, but its stamp never does.
function network.descends_from(net, known)
  local age = known and net.meta.commit - known.commit
  if not age or age < 0 then return false end
  if age == 0 then return known.stamp == net.meta.stamp end
  return known.stamp == redis.call('LINDEX', net.key.stamps, whole(-1 - age))
end

-- Return a block's `BlockUsage`, or nil if there is no such block. It is read once in each call.
function network.block(net, name)
  if net.blocks[name] == nil then
    local packed = redis.call('HGET', net.key.blocks, name)
    net.blocks[name] = packed and cmsgpack.unpack(packed)
  end
  return net.blocks[name] or nil
end

-- Return a block's `BlockUsage` for the caller to change, and have the commit save it.
function network.change_block(net, name)
  net.changed, net.changed_blocks[name] = true, true
  return network.block(net, name)
end

-- Number and stamp a new commit, and write the `Meta` and the blocks that have changed.
function network.save(net)
  local key, meta = net.key, net.meta
  meta.commit, meta.stamp = meta.commit + 1, call.args.stamp
  local commit = whole(meta.commit)
  network.save_meta(net)
  if redis.call('RPUSH', key.stamps, meta.stamp) > STAMPS_KEPT then
    redis.call('LPOP', key.stamps)
  end
  for name in pairs(net.changed_blocks) do
    redis.call('HSET', key.blocks, name, cmsgpack.pack(net.blocks[name]))
    redis.call('ZADD', key.changed_blocks, commit, name)
  end
  for group in pairs(net.changed_groups) do
    redis.call('ZADD', key.changed_groups, commit, group)
  end
  if next(net.changed_groups) then
    redis.call('ZREMRANGEBYSCORE', key.changed_groups, 0, whole(meta.commit - STAMPS_KEPT))
  end
end

-- Set all of a staged network's keys to expire in `lifetime_s`. Each call restarts that time.
function network.expire(net, lifetime_s)
  for _, name in pairs(net.key) do redis.call('EXPIRE', name, lifetime_s) end
end

return network
