-- One load for wrk.js. Arguments are NAME=VALUE, and stdin brings a line of paths, a line to upload, and a line that
-- starts the load. It ends with every request answered, so counts are exact and no connection can have been starved.

local ffi = require("ffi")
ffi.cdef("int clock_gettime(int clock, long *time);")
local CLOCK_MONOTONIC, time = 1, ffi.new("long[2]")

local function now()
  ffi.C.clock_gettime(CLOCK_MONOTONIC, time)
  return tonumber(time[0]) + tonumber(time[1]) / 1e9
end

local function say(line)
  io.write(line, "\n")
  io.flush()
end

local options, paths, threads = {}, {}, {}
local method, fields, ending, pathFor, probed, began
local sent, idle = 0, 0
wrong = 0

-- Each gives the path of request number n, counted from 0.
local ORDERS = {
  loop = function(n) return paths[n % #paths + 1] end,
  count = function(n) return paths[1] .. options.number + n end,
  random = function() return paths[1] .. math.random(0, options.number - 1) end,
}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for _, arg in ipairs(args) do
    local name, value = arg:match("(%w+)=(.*)")
    options[name] = tonumber(value) or value
  end
  for path in io.read():gmatch("%S+") do table.insert(paths, path) end
  local upload = io.read()
  math.randomseed(options.run)
  pathFor = ORDERS[options.order]

  -- All but the path and the end of the last field is built once, so a request costs one concatenation.
  method = #upload > 0 and "POST " or "GET "
  local length = #upload > 0 and "Content-Length: " .. #upload .. "\r\n" or ""
  fields = wrk.format("GET", "/"):sub(#"GET /" + 1, -3) .. length .. "X-Request-Id: " .. options.run .. "-"
  ending = "\r\n\r\n" .. upload

  -- Defining response() makes wrk copy every field and body into Lua, which would starve the proxy of requests.
  if options.checkedSize > 0 then
    response = function(status, _, body)
      if status ~= 200 or #body ~= options.checkedSize then wrong = wrong + 1 end
    end
  end
end

-- An empty request leaves its connection open and silent.
local function rest()
  idle = idle + 1
  if idle == options.connections then
    say(string.format("finished in %f", now() - began))
    wrk.thread:stop()
  end
  return ""
end

function request()
  if not began then
    -- wrk asks for one request that it only parses. When it asks again, it has opened all its connections.
    if not probed then
      probed = true
      return wrk.format("GET", "/")
    end
    say("connected")
    io.read()
    began = now()
  end
  if sent == options.requests or now() - began >= options.seconds then return rest() end
  sent = sent + 1
  return method .. pathFor(sent - 1) .. fields .. sent .. ending
end

function done(summary, latency)
  local errors = summary.errors
  say(string.format(
    '{"requests":%.0f,"bytes":%.0f,"p99":%f,' ..
      '"errors":{"connect":%d,"read":%d,"write":%d,"status":%d,"timeout":%d,"response":%d}}',
    summary.requests, summary.bytes, latency:percentile(99) / 1e3,
    errors.connect, errors.read, errors.write, errors.status, errors.timeout, threads[1]:get("wrong")))
end
