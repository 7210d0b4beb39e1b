-- Arguments: a name for this run, the body size to check (0 for none), then the paths to request in a loop.

local heads, count, sent = {}, 0, 0
local threads = {}
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for index = 3, #args do
    count = count + 1
    -- Everything but the end of the last field is built once, so a request costs one concatenation.
    heads[count] = wrk.format("GET", args[index]):sub(1, -3) .. "X-Request-Id: " .. args[1] .. "-"
  end

  -- Defining response() makes wrk copy every field and body into Lua, which would starve the proxy of requests.
  local size = tonumber(args[2])
  if size > 0 then
    response = function(status, _, body)
      if status ~= 200 or #body ~= size then wrong = wrong + 1 end
    end
  end
end

function request()
  sent = sent + 1
  return heads[sent % count + 1] .. sent .. "\r\n\r\n"
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%.0f,"bytes":%.0f,"seconds":%f,"p99":%f,' ..
      '"errors":{"connect":%d,"read":%d,"write":%d,"status":%d,"timeout":%d,"response":%d}}',
    summary.requests, summary.bytes, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.connect, errors.read, errors.write, errors.status, errors.timeout, threads[1]:get("wrong")))
end
