-- For wrk: send the requests in a file, "METHOD PATH BODY" a line, round and round.
-- @NEW stands for the number of the round, and @OLD for that of a round long finished.

local lines, at, round = {}, 0, 1000

function init(args)
  for line in io.lines(args[1]) do lines[#lines + 1] = line end
  wrk.headers['Content-Type'] = 'application/json'
end

function request()
  at = at % #lines + 1
  if at == 1 then round = round + 1 end
  local line = lines[at]
  if line:find('@', 1, true) then line = line:gsub('@NEW', round):gsub('@OLD', round - 100) end
  local method, path, body = line:match('(%S+) (%S+) ?(.*)')
  return wrk.format(method, path, nil, body)
end

function done(summary)
  local errors = summary.errors
  local failed = errors.status + errors.connect + errors.read + errors.write + errors.timeout
  print(summary.requests, failed, summary.duration / 1e6)
end
