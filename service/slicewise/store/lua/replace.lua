-- Remove a network. If its keys are followed by staged ones, those take its place.

local existed = open_network()
local staged = #KEYS > PART_COUNT
if staged and redis.call('EXISTS', KEYS[PART_COUNT + 1]) == 0 then return reply('abandoned') end
for i = 1, PART_COUNT do
  redis.call('UNLINK', KEYS[i])
  if staged and redis.call('EXISTS', KEYS[PART_COUNT + i]) == 1 then
    redis.call('RENAME', KEYS[PART_COUNT + i], KEYS[i])
    redis.call('PERSIST', KEYS[i])
  end
end
return reply(existed and 'replaced' or 'new')
