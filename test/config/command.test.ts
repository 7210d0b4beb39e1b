import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { test } from '../support/command.ts'
import { expect } from '../support/fixtures.ts'

const LOCAL = ['--listen', '127.0.0.1:0', '--admin', 'off']
const inRepository = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url))

test.for(['SIGTERM', 'SIGQUIT', 'SIGINT'])(
  '%s finishes the request in flight and exits 0',
  async (signal, { larder, backend }) => {
    const running = larder([...LOCAL, '--upstream', backend.host])
    const held = backend.hold('/a')
    const answer = (await running.client()).get('/a')
    await held.received
    running.child.kill(signal)
    await running.logged('stopping')
    held.release()
    expect((await answer).body).toBe('hello')
    expect(await running.exited).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringMatching(/"request".*"stopped"/s),
    })
  },
)

test('a second INT exits at once', async ({ larder, backend }) => {
  const running = larder(LOCAL, { LARDER_UPSTREAM: backend.url })
  const held = backend.hold('/a')
  const answer = (await running.client()).get('/a').catch(({ code }) => code)
  await held.received
  const insist = setInterval(() => running.child.kill('SIGINT'), 50)
  expect((await running.exited).code).toBe(130)
  clearInterval(insist)
  expect(await answer).toBe('ECONNRESET')
})

test('a TypeScript config in the working directory imports defineConfig, and names a log file beside it', async ({
  larder,
  backend,
  folder,
}) => {
  const config = `{ upstream: '${backend.url}' as string, listen: '127.0.0.1:0', admin: false, log: { file: 'larder.log' } }`
  writeFileSync(
    join(folder, 'proxy.config.ts'),
    `import { defineConfig } from 'larder-proxy'\nexport default defineConfig(${config})`,
  )
  const running = larder()
  await expect
    .poll(() => readFileSync(join(folder, 'larder.log'), 'utf8'), { timeout: 20_000 })
    .toContain('"listening"')
  running.child.kill()
  expect(await running.exited).toEqual({ code: 0, stdout: '', stderr: '' })
})

test('check accepts the example config, and --help and --version answer', async ({ larder }) => {
  const [check, help, version] = await Promise.all(
    [['check', '-c', inRepository('proxy.config.ts')], ['--help'], ['--version']].map((args) => larder(args).exited),
  )
  expect(check).toMatchObject({ code: 0, stdout: expect.stringContaining('proxy.config.ts is valid') })
  expect(help).toMatchObject({ code: 0, stdout: expect.stringMatching(/larder check.*--upstream URL/s) })
  expect(version.stdout).toBe(`${JSON.parse(readFileSync(inRepository('package.json'), 'utf8')).version}\n`)
})

test.for([
  [[], /no upstream is set. Pass --upstream/],
  [['--upsteam', 'x'], /unknown option --upsteam. Did you mean "--upstream"/],
  [['--upstream', '--listen', '1'], /--upstream needs a value/],
  [['chek'], /unknown command "chek". Did you mean "check"/],
  [['http://app'], /use --upstream/],
  [['check', '--config', 'absent.ts'], /absent.ts: there is no such file/],
  [['--upstream', 'app', '--listen', 'TAKEN'], /cannot listen on 127.0.0.1:\d+: the address is already in use/],
])('larder %j fails with one line', async ([args, message], { larder, backend }) => {
  const { code, stderr } = await larder(args.map((arg) => arg.replace('TAKEN', backend.host))).exited
  expect([code, stderr.split('\n')]).toEqual([1, [expect.stringMatching(message), '']])
})
