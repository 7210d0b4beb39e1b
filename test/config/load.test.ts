import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { loadSettings } from '../../src/config/load.ts'
import * as library from '../../src/index.ts'
import { describe, expect, settingsOf, test } from '../support/fixtures.ts'

function load(folder, files, { flags = {}, env = {} } = {}) {
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
  return loadSettings({ flags, env, cwd: folder, library })
}

const utf16 = (text) => Buffer.from(text, 'utf16le')
const SAVED_AS = {
  'a BOM': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'UTF-16': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16 without a BOM': utf16,
  'UTF-16 big-endian': (text) => utf16(`\ufeff${text}`).swap16(),
}

describe.for(['ts', 'js', 'mjs', 'json'])('proxy.config.%s', (extension) => {
  const json = '{\n"upstream": "app:3000",\n"log": { "file": "café.log" }\n}\n'
  const source =
    extension === 'json' ? json : `import { defineConfig } from 'larder-proxy'\nexport default defineConfig(${json})`

  test.for(Object.keys(SAVED_AS))('saved with %s', async (form, { folder }) => {
    const { settings } = await load(folder, { [`proxy.config.${extension}`]: SAVED_AS[form](source) })
    expect([settings.upstream.servers[0].url.href, settings.log.file]).toEqual([
      'http://app:3000/',
      join(folder, 'café.log'),
    ])
  })
})

test('flags beat variables, which beat the file, and the rest of the file stands', async ({ folder }) => {
  const files = {
    'proxy.config.json':
      '{ "listen": 1, "upstream": { "servers": "file", "preserveHost": true }, "log": { "level": "warn" } }',
  }
  const env = {
    LARDER_UPSTREAM: 'variable',
    LARDER_LISTEN: '2',
    LARDER_LOG_LEVEL: '',
    LARDER_PORT: 'tcp://x',
    LARDER_STORES: 'x',
  }
  const { settings, warnings } = await load(folder, files, { env, flags: { listen: '[::1]:3' } })
  expect(settings).toMatchObject({
    listen: [{ address: { host: '::1', port: 3 } }],
    upstream: { preserveHost: true },
    log: { level: 'warn' },
  })
  expect(settings.upstream.servers[0].url.href).toBe('http://variable/')
  expect(warnings).toEqual(['LARDER_STORES is not a setting and is ignored. Did you mean LARDER_STORE?'])
})

test.for([
  [{ setCookie: 'store' }, /set for one visitor is given to all/],
  [{ ignoreCookies: '*' }, /matches connect.sid/],
  [{ privateHeaders: [] }, /lacks 'cookie'/],
])('cache: %j gets a warning', async ([cache, warning], { folder }) => {
  const { warnings } = await load(folder, { 'proxy.config.json': JSON.stringify({ upstream: 'app', cache }) })
  expect(warnings).toEqual([expect.stringMatching(warning)])
})

test('durations and sizes', () => {
  const cache = {
    ttl: 1.5,
    keep: '2h',
    defaultTtl: '500ms',
    staleIfError: '7d',
    heuristicTtl: '10',
    maxObjectSize: '1.5 MB',
  }
  const expected = {
    ttl: 1500,
    keep: 7_200_000,
    defaultTtl: 500,
    staleIfError: 604_800_000,
    heuristicTtl: 10_000,
    maxObjectSize: 1_572_864,
  }
  expect(settingsOf({ upstream: 'app', cache }).cache).toMatchObject(expected)
})

test.for([
  ["upstreem: 'app'", 'upstreem: unknown key. Did you mean "upstream"?'],
  ['cache: { defaultTTL: 1 }', 'cache.defaultTTL: unknown key. Did you mean "defaultTtl"?'],
  ['defaultTtl: 1', 'defaultTtl: unknown key. Did you mean "cache.defaultTtl"?'],
  ['cache: { listen: 1 }', 'cache.listen: unknown key. "listen" belongs at the top level.'],
  ["cache: { ttl: '5 minutes' }", /cache.ttl: expected seconds, or a duration such as .*, but got "5 minutes"/],
  ['cache: { ttl: -1 }', 'cache.ttl: expected seconds'],
  ["cache: { setCookie: 'stripe' }", /cache.setCookie: expected one of .* Did you mean "strip"/],
  ["cache: { sortQuery: 'yes' }", 'cache.sortQuery: expected true or false, but got "yes"'],
  ["cache: 'on'", 'cache: expected an object'],
  ['limits: { idleTimeout: 0 }', 'limits.idleTimeout: expected a duration above 0'],
  ['listen: [80, 70000]', 'listen[1]: expected a port'],
  ['listen: []', 'listen: expected at least one'],
  ["trustedProxies: ['10.0.0.0/33']", 'trustedProxies[0]: expected an address'],
  ["upstream: 'htp://app'", /upstream: unknown scheme .* Did you mean "http:"/],
  ["upstream: 'http:/app'", 'upstream: expected a URL'],
  ["upstream: 'http//app'", 'upstream: expected a URL'],
  ["upstream: '3000'", 'Did you mean "localhost:3000"?'],
  ["upstream: 'http://me:hunter2@app'", 'upstream: expected a URL without credentials'],
  ['upstream: { preserveHost: true }', 'upstream.servers: expected a URL'],
  ["stores: { meta: '/var/cache/larder' }", /stores.meta: for a directory, write "disk:\/var\/cache\/larder"/],
  ["stores: { meta: 'heep://me:hunter2@host' }", /stores.meta: unknown kind of store .* Did you mean "heap:"/],
  ["stores: { meta: 'heap:?maxSize=big' }", /stores.meta: .* maxSize must be a size/],
  ["stores: { meta: 'heap:?size=1' }", /stores.meta: .* takes maxSize/],
  ["stores: { meta: 'noop:' }", "stores.meta: 'noop:' can only be the entity store"],
  ["stores: { meta: 'redis://:hunter2@a,b' }", 'several servers need redis+cluster:'],
  ["stores: { meta: 'redis://:hunter2?x@a' }", 'unknown option'],
  ["stores: { meta: 'redis://:hunter2%@a' }", 'a % must be written as %25'],
  ["stores: { meta: 'redis+sentinel://a?sentinelPassword=hunter2' }", "the master's name is missing"],
  ["stores: { meta: 'redis+cluster://a/1' }", 'only database 0'],
  ["stores: { meta: 'redis://a?ca=x' }", 'redis: takes prefix'],
  ["stores: { entity: 'disk://var/cache' }", "write 'disk:/absolute/path'"],
  ["stores: { entity: 'memcached://a/b c' }", 'the namespace must be'],
  ['admin: { listen: 8081 }', 'admin.listen: beyond loopback, the admin API needs a token'],
  ["admin: { tokn: 'hunter2' }", 'admin.tokn: unknown key. Did you mean "token"?'],
  ["admin: { token: 'hunter2 x' }", 'admin.token: expected text of visible ASCII'],
  ['cache: { key: async () => 1 }', 'cache.key: the function must not be async'],
  ["cache: { ignoreQuery: 'a,b' }", 'several go in a list'],
  ["stores: { meta: 'redis+sentinel://a?sentinelPassword=p@hunter2' }", "the master's name is missing"],
  ["routes: [{ paht: '/a' }]", 'routes[0].paht: unknown key. Did you mean "path"?'],
  ["routes: [{ path: 'api' }]", 'routes[0].path: expected a percent-encoded path'],
  ["routes: [{ path: '/:a/:a' }]", 'a :name stands twice'],
  [
    "routes: [{ path: ['/a/:id', '/b'], rewrite: '/:id' }]",
    'routes[0].rewrite: neither host nor path always captures :id',
  ],
  ['routes: [{ cache: { tll: 1 } }]', 'routes[0].cache.tll: unknown key. Did you mean "ttl"?'],
  ["upstream: undefined, routes: [{ path: '/a' }]", 'routes[0].upstream: no upstream is set'],
  ["upstream: { servers: 'app', tls: { servername: 'x' } }", 'upstream.tls: applies only to https:'],
  ["listen: { address: 443, tls: { cert: 'no.pem', key: 'no.pem' } }", /listen.tls.cert: cannot read .*no.pem/],
  ["listen: { address: 443, tls: { cert: 'proxy.config.ts', key: 'x' } }", 'holds no unencrypted certificate'],
  ['listen: { address: 80, mode: 0o600 }', 'listen.mode: applies only to a Unix socket'],
  ["listen: { address: '127.0.0.1:80', ipv6Only: true }", 'listen.ipv6Only: applies only to an IPv6 address'],
  ["routes: [{ host: ':a.test', path: '/:a', rewrite: '/:a' }]", 'both host and path capture :a'],
  ['workers: 0', 'workers: expected a whole number'],
  ["routes: [{ host: 'a.test:443' }]", 'leave out the default port'],
  ["routes: [{ path: '/u/{id}' }]", 'write a parameter as :name'],
  ["routes: [{ path: '/**/a' }]", 'there is no **'],
  ['cache: {{', /ParseError.*proxy.config.ts:1:\d+/],
  ['cache: missing', 'missing is not defined'],
])('{ %s } gives one line that names the mistake', async ([text, message], { folder }) => {
  const source = `export default { ${text.startsWith('upstre') ? '' : "upstream: 'app', "}${text} }`
  const error = await load(folder, { 'proxy.config.ts': source }).catch((thrown) => thrown)
  expect([error.name, error.message]).toEqual(['SetupError', expect.stringMatching(/^proxy.config.ts: .*$/)])
  expect(error.message).toMatch(message)
  expect(error.message).not.toContain('hunter2')
})

test.for([
  [{ 'proxy.config.json': '{\n"upstream": "app",\n}' }, /invalid JSON in line 3/],
  [{ 'proxy.config.json': '{ "a": hunter2 }' }, /^(?!.*hunter2).*invalid JSON/],
  [{ 'proxy.config.json': Buffer.from('{\n"a": "caf\xe9" }', 'latin1') }, /line 2 is not valid UTF-8/],
  [{ 'proxy.config.ts': 'export const config = {}' }, /expected `export default/],
  [{ 'proxy.config.ts': 'export default () => ({})' }, /expected an object .* but got a function/],
  [{ 'proxy.config.ts': '', 'proxy.config.json': '' }, /found proxy.config.ts and proxy.config.json/],
])('a file that cannot be used says why: %#', async ([files, message], { folder }) => {
  await expect(load(folder, files)).rejects.toThrow(message)
})

test('a bad value is blamed on the flag or variable that gave it', async ({ folder }) => {
  const files = { 'proxy.config.json': '{ "upstream": "app" }' }
  await expect(load(folder, files, { flags: { listen: 'x' } })).rejects.toThrow(/^--listen: listen: expected a port/)
  await expect(load(folder, files, { env: { LARDER_UPSTREAM: 'ftp://x' } })).rejects.toThrow(
    /^LARDER_UPSTREAM: upstream: /,
  )
})
