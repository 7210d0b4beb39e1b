import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { MAIN } from '../support/command.ts'
import { expect } from '../support/fixtures.ts'
import { test } from './site.ts'
import { urlset } from './sitemaps.ts'

/** Runs the built command on a pseudo-terminal. */
function onTerminal(args, cwd) {
  const words = [process.execPath, MAIN, ...args]
  const line = words.map((word) => `'${word}'`).join(' ')
  const scriptArgs = process.platform === 'linux' ? ['-qec', line, '/dev/null'] : ['-q', '/dev/null', ...words]
  const child = spawn('script', scriptArgs, { cwd, env: { PATH: process.env.PATH, TERM: 'xterm' }, timeout: 50_000 })
  let screen = ''
  child.stdout.on('data', (text) => {
    screen += text
  })
  return {
    type: (text) => child.stdin.write(text),
    shows: (text) => expect.poll(() => screen).toContain(text),
    exited: once(child, 'close').then(([code]) => ({ code, screen })),
  }
}

test('explain offers to fetch, fetches with --fetch, and shows backend text as text', async ({ site, backend }) => {
  const { run, host } = await site()
  backend.serve('/a', { headers: { Vary: 'X-Lang', 'Cache-Tag': Buffer.from('é\x9b2J').toString('latin1') } })
  expect(await run('explain', `${host}/a`).exited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Not seen.*Add --fetch/s),
  })
  expect(backend.count('/a')).toBe(0)
  const { code, stdout } = await run('explain', `${host}/a`, '--fetch', '-H', 'X-Lang: de').exited
  expect([code, backend.last('/a').headers['x-lang']]).toEqual([0, 'de'])
  expect(stdout).toMatch(/^Cached.*which this request gets.*Tags +é\\u009b2J/s)
})

test('explain --fetch --json fails if the fetch does, and stats lists the URL', async ({ site, backend }) => {
  const { run, url } = await site()
  backend.raw('/a', '')
  const { code, stdout, stderr } = await run('explain', '/a', '--fetch', '--json').exited
  expect([code, JSON.parse(stdout).last.reason, stderr]).toEqual([
    1,
    'upstream-closed',
    expect.stringMatching(/the fetch failed/),
  ])
  expect(await run('stats').exited).toMatchObject({ code: 0, stdout: expect.stringContaining(`GET ${url}/a`) })
})

test('stats --json loads neither the proxy nor another command', async ({ site, larder, folder }) => {
  const { flags } = await site()
  const { stdout } = await larder(['stats', '--json', ...flags], { NODE_V8_COVERAGE: folder }).exited
  expect(JSON.parse(stdout).requests.total).toBe(0)
  const scripts = readdirSync(folder).flatMap((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).result)
  const loaded = scripts.map(({ url }) => url)
  expect(loaded).toContainEqual(expect.stringMatching(/src\/admin\/client\.js$/))
  expect(
    loaded.filter((url) =>
      /dist\/src\/(?:upstream|spool|cli\/warm)\/|node_modules\/(?:undici|pino|sax|prom-client)\//.test(url),
    ),
  ).toEqual([])
})

test('explain asks on a terminal', async ({ site, backend, folder }) => {
  const { flags } = await site()
  backend.serve('*')
  const [yes, no] = ['/yes', '/no'].map((path) => onTerminal(['explain', path, ...flags], folder))
  for (const [terminal, answer] of [
    [yes, '\n'],
    [no, 'n\n'],
  ]) {
    await terminal.shows('[Y/n]')
    terminal.type(answer)
  }
  expect(await yes.exited).toMatchObject({ code: 0, screen: expect.stringMatching(/Y\/n.*Cached, and fresh/s) })
  expect([(await no.exited).code, backend.requests.map(({ path }) => path)]).toEqual([0, ['/yes']])
})

test('warm shows its progress on a terminal, and an error status is no failure', async ({ site, backend, folder }) => {
  const { flags, url } = await site()
  backend.serve('/sitemap.xml', { body: urlset(`${url}/gone`, `${url}/slow`) })
  const slow = backend.hold('/slow')
  const terminal = onTerminal(['warm', '--sitemap', `${url}/sitemap.xml`, ...flags], folder)
  await terminal.shows('[############------------] 1/2')
  await slow.release()
  expect(await terminal.exited).toMatchObject({ code: 0, screen: expect.stringContaining('\r\x1b[K1 of 2 URLs warm') })
})

test.for([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('on %s, warm stops at once and reports what it has done', async ([signal, code], { site, backend }) => {
  const { run } = await site()
  backend.serve('*')
  const slow = backend.hold('/slow')
  const running = run('warm', '/a', '/slow', '/never', '--concurrency', '1')
  await slow.received
  running.child.kill(signal)
  expect(await running.exited).toEqual({
    code,
    stdout: expect.stringMatching(/^1 of 3 URLs warm .*\n {2}1 stored\n {2}2 not done/),
    stderr: '',
  })
  expect(backend.count('/never')).toBe(0)
})

test('warm takes arguments, a file and stdin together, and reports a bad line', async ({ site, backend, folder }) => {
  const { run, url } = await site()
  backend.serve('*')
  writeFileSync(join(folder, 'urls.txt'), `${url}/a\n\x1b[2J\n${url}/b\n`)
  const running = run('warm', `${url}/a`, '--file', 'urls.txt', '-', '--concurrency', '1')
  running.child.stdin.end('/c\n')
  expect(await running.exited).toEqual({
    code: 1,
    stdout: expect.stringMatching(
      /^3 of 3 URLs warm .*\n {2}3 stored\nPassed over: 1 duplicate, 1 fault in the input\n$/,
    ),
    stderr: 'larder: urls.txt, line 2: "\\u001b[2J" has control characters\n',
  })
  expect(backend.requests.map(({ path }) => path)).toEqual(['/a', '/c', '/b'])
})

test('a large output waits for a slow reader, and a closed one is no error', async ({ site, backend }) => {
  const { run } = await site()
  backend.serve('*')
  backend.raw('/dead', '')
  const paths = ['/dead', ...Array.from({ length: 20 }, (_, page) => `/${page}?${'x'.repeat(40_000)}`)]
  const slow = run('warm', '--json')
  slow.child.stdin.end(paths.join('\n'))
  await once(slow.child.stdout, 'data')
  slow.child.stdout.pause()

  const closed = run('explain', '/unseen')
  closed.child.stdout.destroy()
  expect(await closed.exited).toMatchObject({ code: 0, stderr: '' })

  slow.child.stdout.resume()
  const { code, stdout } = await slow.exited
  expect([code, JSON.parse(stdout).counts]).toMatchObject([1, { stored: 20, failed: 1 }])
})

test('a mistake on the command line gets one line', async ({ larder }) => {
  const mistakes = [
    [['explain'], /nothing to explain/],
    [['warm', MAIN], /is a file. To warm the URLs in it, use --file/],
    [['warm', '/a', '--concurrency', '0'], /--concurrency: expected a whole number from 1 to 32/],
  ]
  for (const [args, message] of mistakes) {
    const { code, stderr } = await larder(args).exited
    expect([code, stderr.split('\n')]).toEqual([1, [expect.stringMatching(message), '']])
  }
})
