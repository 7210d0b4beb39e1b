import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { loadSettings } from '../../src/config/load.ts'
import { PRESET_NAMES } from '../../src/config/presets/presets.ts'
import * as library from '../../src/index.ts'
import { test } from '../support/command.ts'
import { expect } from '../support/fixtures.ts'

function load(folder, config, { flags = {}, env = {} } = {}) {
  writeFileSync(join(folder, 'proxy.config.js'), `export default { upstream: 'app', ${config} }`)
  return loadSettings({ flags, env, cwd: folder, library })
}

test.for([
  [{ flags: { 'preserve-host': '' } }, true],
  [{ env: { LARDER_PRESERVE_HOST: '1', LARDER_UPSTREAM: 'a,b' } }, true],
  [{ env: { LARDER_PRESERVE_HOST: 'TRUE' } }, true],
  [{ env: { LARDER_PRESERVE_HOST: '' } }, false],
  [{ env: { LARDER_PRESET: 'Django ' } }, true],
  [{ env: { LARDER_PRESET: 'site', LARDER_PRESERVE_HOST: 'false' } }, false],
])('with %j, preserveHost is %s', async ([given, expected], { folder }) => {
  expect((await load(folder, '', given)).settings.upstream.preserveHost).toBe(expected)
})

test("--preserve-host reaches the routes' own upstreams, unless they say otherwise", async ({ folder }) => {
  const config = "upstream: undefined, routes: [{ upstream: 'a' }, { upstream: { servers: 'b', preserveHost: false } }]"
  const { settings } = await load(folder, config, { flags: { 'preserve-host': '' } })
  expect(settings.routes.map(({ upstream }) => upstream.preserveHost)).toEqual([true, false])
})

test('LARDER_PURGE_ALLOW takes a list', async ({ folder }) => {
  const { settings } = await load(folder, '', { env: { LARDER_PURGE_ALLOW: '10.0.0.0/8, ::1' } })
  expect(settings.purge.allow.map(({ address, bits }) => `${address}/${bits}`)).toEqual(['10.0.0.0/8', '::1/128'])
})

test.for([
  [{ flags: { preset: 'wordpres' } }, /^--preset: preset: .*Did you mean "wordpress"/],
  [{ env: { LARDER_PRESERVE_HOST: 'maybe' } }, /^LARDER_PRESERVE_HOST: upstream.preserveHost: expected true or false/],
  [{ flags: { 'purge-allow': '::1,app' } }, /^--purge-allow: purge.allow\[1\]: expected an address/],
  [
    { flags: { upstream: 'ftp://a', 'preserve-host': '', preset: 'site' } },
    /^--upstream: upstream.servers: unknown scheme/,
  ],
])('%j is refused by name', async ([given, message], { folder }) => {
  await expect(load(folder, '', given)).rejects.toThrow(message)
})

test.for([
  ["headers: { response: { set: { 'Content-Length': 1 } } }", /headers.response.set.Content-Length: .*Leave it out/],
  ["headers: { request: { set: { connection: 'close' } } }", /headers.request.set.connection: .*Leave it out/],
  ["routes: [{ headers: { request: { remove: ['a', 'TE'] } } }]", /routes\[0\].headers.request.remove\[1\]: /],
  ["headers: { response: { set: { A: 'b\\r\\nC: d' } } }", /headers.response.set.A: .*CR, LF.*give a list/],
  ["headers: { response: { set: { 'A B': 'c' } } }", /expected a header name/],
  ["headers: { response: { set: ['A', 'b'] } }", /headers.response.set: expected a plain object/],
  ["headers: { request: { remove: 'Host' } }", /needs a Host/],
  ["headers: { set: { A: 'b' } }", /headers.set: unknown key/],
  ["errorPage: 'absent.html'", /errorPage: cannot use .*absent.html: there is no such file. Name an HTML file/],
  ["routes: [{ errorPage: '.' }]", /routes\[0\].errorPage: .*it is a directory/],
  ["errorPage: '<h1>Sorry</h1>'", /errorPage: expected the path of an HTML file/],
  ['onUpstreamResponse: async () => {}', /onUpstreamResponse: the function must not be async/],
  [
    "routes: [{ path: '/*', redirect: 'https://example.com*' }]",
    /routes\[0\].redirect: \* would let a request choose the host/,
  ],
  ["routes: [{ path: '/:a', redirect: 'https://:a.example.com/' }]", /choose the host/],
  ["routes: [{ host: 'www.*', redirect: 'https://*/' }]", /choose the host/],
  ["routes: [{ path: '/*', redirect: '*' }]", /redirect: expected a percent-encoded path or URL/],
  ["routes: [{ redirect: '/a\\nB: c' }]", /redirect: expected a percent-encoded path or URL/],
  ["routes: [{ path: '/a', redirect: '/b/*' }]", /always captures \*/],
  ["routes: [{ path: '/a/*', redirect: '/a/*' }]", /would never end/],
  ["cache: { bypassUrls: '/users/:id' }", /only \* is special/],
  ["cache: { bypassUrls: '/a/.*' }", /only \* is special/],
  ["routes: [{ redirect: { to: '/a', status: 200 } }]", /redirect.status: expected 301/],
  ["routes: [{ redirect: '/a', upstream: 'b' }]", /routes\[0\].upstream: a route with redirect answers by itself/],
  ["routes: [{ redirect: '/a', respond: {} }]", /routes\[0\].respond: /],
  ["routes: [{ respond: { status: 204, body: 'a' } }]", /respond.body: .*has no body/],
  ["routes: [{ respond: { headers: { 'Transfer-Encoding': 'chunked' } } }]", /respond.headers.Transfer-Encoding: /],
  ["cache: { statusTtl: { '40x': 1 } }", /cache.statusTtl.40x: expected a status/],
  ['cache: { statusTtl: new Map([[404, 1]]) }', /cache.statusTtl: expected a plain object/],
  ['cache: { statusTtl: { 304: 1 } }', /never stored/],
  ["cache: { statusTtl: { 404: 'soon' } }", /cache.statusTtl.404: expected seconds/],
  ["cache: { ignoreDirectives: ['no-stor'] }", /ignoreDirectives\[0\]: .*Did you mean "no-store"/],
  ["cache: { allowReload: 'yes' }", /cache.allowReload: expected true, false, an address/],
  ["cache: { bypassUrls: 'cart' }", /cache.bypassUrls: expected a path/],
  ["preset: 'site', cache: { ignoreCookies: ['a', 'b c'] }", /cache.ignoreCookies\[1\]: expected one name/],
  ["preset: 'rails', cache: false", /cache: expected an object/],
])('{ %s } stops the start, with the key and the fix', async ([config, message], { folder }) => {
  await expect(load(folder, config)).rejects.toThrow(message)
})

test.for([
  ...PRESET_NAMES.map((preset) => [`preset: '${preset}'`, []]),
  ["preset: 'wordpress', cache: { ignoreCookies: ['PHPSESSID', 'session'] }", []],
  ["preset: 'wordpress', cache: { ignoreCookies: 'wordpress_*' }", [/wordpress_logged_in_….* to WordPress/]],
  ["cache: { ignoreCookies: 'wp-*' }", [/wp-postpass_/]],
  ["preset: 'mediawiki', cache: { ignoreCookies: '*Token' }", [/Token.* to MediaWiki/]],
  ["preset: 'django', cache: { ignoreCookies: 'csrftoken' }", [/csrftoken.*Django/]],
  ["preset: 'django', cache: { keepCookies: [] }", [/keepCookies removes csrftoken/]],
  ["preset: 'rails', cache: { ignoreCookies: '_*' }", [/_app_session/]],
  ["cache: { keepCookies: ['lang'] }", [/keepCookies removes every well-known session cookie/]],
  ["cache: { keepCookies: [], bypassCookies: 'mine' }", []],
  ["preset: 'django', routes: [{ cache: { setCookie: 'strip' } }]", [/^routes\[0\].cache.setCookie.*CSRF/]],
  ["preset: 'nextjs', cache: { privateHeaders: [], setCookie: 'store' }", [/^cache.setCookie is 'store'/]],
  ["cache: { privateHeaders: [], bypassCookies: '*' }", []],
  ["preset: 'nextjs', cache: { ignoreQuery: '_*' }", [/_rsc/]],
  ["preset: 'wordpress', cache: { ttl: '1h' }", [/cache.ttl/]],
  ["cache: { ignoreDirectives: 'private' }", [/ignoreDirectives/]],
  ["routes: [{ path: '/docs/*', cache: { ignoreDirectives: 'private' } }]", []],
  ["purge: { allow: '::/0' }", [/anyone/]],
])('{ %s } is warned of: %s', async ([config, expected], { folder }) => {
  expect((await load(folder, config)).warnings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)))
})

test('check --print gives a config file with the preset filled in, and no secret', async ({ larder, folder }) => {
  const config = `{
    upstream: 'app', admin: { token: 'hunter2' }, stores: { meta: 'redis://:hunter2@cache', entity: 'heap:?maxSize=1gb' },
    cache: { ignoreQuery: "it's", key(request) { return request.host } },
    headers: { request: { set: { Authorization: 'Basic hunter2' } } },
    routes: [{ path: /^\\/api/, upstream: 'api', cache: { ttl: 5 }, when: ({ query }) => query.has('a') }, { path: '/a', redirect: '/b' }],
  }`
  writeFileSync(join(folder, 'proxy.config.js'), `export default ${config}`)
  const { code, stdout, stderr } = await larder(['check', '--print', '--preset', 'wordpress']).exited
  expect([code, stderr, stdout.includes('hunter2')]).toEqual([0, '', false])
  const { default: printed } = await import(`data:text/javascript,${encodeURIComponent(stdout)}`)
  expect(printed).toMatchObject({
    upstream: { servers: 'app', preserveHost: true },
    stores: { entity: 'heap:?maxSize=1gb' },
    cache: { defaultTtl: '2m', ignoreQuery: expect.arrayContaining(["it's", 'utm_*']), key: expect.any(Function) },
    routes: [
      { path: /^\/api/, upstream: { preserveHost: true }, cache: { ttl: 5 }, when: expect.any(Function) },
      { redirect: '/b' },
    ],
  })
  expect(stdout).toMatch(/^\/\/ .*ignoreCookies: \['\*'\]/m)
  writeFileSync(join(folder, 'proxy.config.js'), stdout)
  expect((await larder(['check']).exited).code).toBe(0)
})
