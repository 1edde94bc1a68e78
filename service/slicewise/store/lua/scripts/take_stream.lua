-- Hand out the number of a random stream that no other worker has had.
-- Takes  the network's keys.
-- Gives  stream; or nothing, if there is no such network.

local call = require('call')
local layout = require('layout')
local network = require('network')

local net = network.open(call.keys(layout.PARTS))
if not net then return call.reply() end
net.meta.streams = net.meta.streams + 1
network.save_meta(net)
return call.reply({stream = net.meta.streams - 1})
