-- The arguments, keys, time and reply of one script call. No other file touches KEYS or ARGV.
-- Takes  ARGV[1], one MessagePack map. It always has `settings`, `stamp` and `may_write`.
-- Gives  args, now_ms, keys(), reply(), whole()
-- Fails  with NOCOMMAND, at once, if the script may write and the user lacks one of its commands.

local layout = require('layout')

local call = {args = cmsgpack.unpack(ARGV[1])}

-- Redis does not roll a failed script back, so check every permission before the first write.
if call.args.may_write then
  local key, denied = KEYS[1], {}
  local stand_ins = {key, key, key, key}
  for name, argument_count in pairs(layout.COMMANDS) do
    if not redis.acl_check_cmd(name, unpack(stand_ins, 1, argument_count)) then
      denied[#denied + 1] = name
    end
  end
  if #denied > 0 then error(redis.error_reply('NOCOMMAND ' .. table.concat(denied, ','))) end
end

local seconds, microseconds = unpack(redis.call('TIME'))
call.now_ms = seconds * 1000 + math.floor(microseconds / 1000)

-- Return a table that maps `names` to the script's keys, leaving out the first `skipped` keys.
function call.keys(names, skipped)
  local keys = {}
  for i, name in ipairs(names) do keys[name] = KEYS[(skipped or 0) + i] end
  return keys
end

-- Build a script's reply: the packed fields, and then each attachment's name and value.
-- Attachments are not packed, since they hold bytes, or records that are packed already.
function call.reply(fields, attachments)
  local reply = {cmsgpack.pack(fields or {})}
  for name, value in pairs(attachments or {}) do
    reply[#reply + 1] = name
    reply[#reply + 1] = value
  end
  return reply
end

-- Format a whole number for a command. Redis itself would write a large number in exponent form.
function call.whole(number) return string.format('%d', number) end

return call
