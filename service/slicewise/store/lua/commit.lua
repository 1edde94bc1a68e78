-- Write what the other modules have gathered in `net`, as the network's next commit.
-- Takes  `net`.
-- Gives  a function that takes `net` and commits it.

local activity = require('activity')
local feed = require('feed')
local network = require('network')
local promises = require('promises')
local sla = require('sla')

return function(net)
  promises.save_groups(net)
  activity.save(net)
  sla.save(net)
  feed.trim(net)
  network.save(net)
end
