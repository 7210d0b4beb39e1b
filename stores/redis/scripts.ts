import { FEED_TTL } from '../contract.ts'

// Each script touches one key, so it runs on a cluster too. A key of the wrong type counts as absent.
// Once a script has written, Redis lets it go on past maxmemory. So one that must work on a full server begins with a
// write that takes no memory. That write must leave the key: while its slot migrates, a key that is gone cannot be set.

const FEED_LINES = 512

/** Stands for an argument that is not given. No line holds a newline, so none starts with it either. */
export const NO_LINE = '\n'

/** Takes the TTL. PEXPIRE with GT would need Redis 7, and does not say whether the key exists. */
export const KEEP = `
if redis.call('TYPE', KEYS[1]).ok ~= 'string' then return 0 end
redis.call('TOUCH', KEYS[1])
local ttl = tonumber(ARGV[1])
if ttl > 0 and redis.call('PTTL', KEYS[1]) < ttl then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return 1`

/** Takes the next value, its TTL, and the expected value if there is one. */
const swapScript = (worksWhenFull: string): string => `
local current = redis.call('TYPE', KEYS[1]).ok == 'string' and redis.call('GET', KEYS[1])
if current ~= (ARGV[3] or false) then return 0 end
if ${worksWhenFull} then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1`

export const SWAP = swapScript('true')
/** There is no bound on the number of ordinary keys, so a full server must be able to refuse a new one. */
export const SWAP_VALUE = swapScript('current')

/**
 * Takes the line and `from`. Most callers are up to date, so it looks at ever longer tails. Without a line it tries a
 * write that changes nothing, so that even an idle instance notices that its server has become a replica.
 */
export const EXCHANGE_FEED = `
local key, line, from = KEYS[1], ARGV[1], ARGV[2]
local kind = redis.call('TYPE', key).ok
if kind ~= 'list' and kind ~= 'none' then redis.call('DEL', key) end
if line ~= ${JSON.stringify(NO_LINE)} then
  redis.call('LTRIM', key, ${1 - FEED_LINES}, -1)
  redis.call('RPUSH', key, line)
  redis.call('PEXPIRE', key, '${FEED_TTL}')
else
  local trimmed = redis.pcall('LTRIM', key, 0, -1)
  if trimmed.err and trimmed.err:find('READONLY') then return trimmed end
end
local lines
for _, count in ipairs({2, 32, ${FEED_LINES}}) do
  lines = redis.call('LRANGE', key, -count, -1)
  for i = #lines, 1, -1 do
    if lines[i]:sub(1, #from) == from then return {unpack(lines, i)} end
  end
  if #lines < count then break end
end
return lines`
