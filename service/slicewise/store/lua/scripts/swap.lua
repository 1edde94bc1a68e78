-- Remove a network, and let a staged one take its place if there is one.
-- Takes  the network's keys. A restore adds the staging keys, and `known` from the last stage.lua.
-- Gives  existed; or nothing, if the staged network is incomplete.

local call = require('call')
local layout = require('layout')
local network = require('network')

local key, staging = call.keys(layout.PARTS), call.keys(layout.PARTS, #layout.PARTS)
local existed = network.open(key) ~= nil
if staging.meta then
  local staged = network.open(staging)
  if not (staged and network.descends_from(staged, call.args.known)) then return call.reply() end
end

redis.call('SET', key.lease, '') -- so that a repeat, too, has a write for replicas to confirm
for _, part in ipairs(layout.PARTS) do
  redis.call('UNLINK', key[part])
  if staging.meta and redis.call('EXISTS', staging[part]) == 1 then
    redis.call('RENAME', staging[part], key[part])
    redis.call('PERSIST', key[part])
  end
end
return call.reply({existed = existed})
