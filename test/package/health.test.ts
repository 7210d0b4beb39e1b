import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { onTestFinished } from 'vitest'
import { MAIN } from '../support/command.ts'
import { expect, test } from '../support/fixtures.ts'

const HEALTH = fileURLToPath(new URL('../../docker/health.js', import.meta.url))

test.skipIf(process.platform !== 'linux')(
  "the image's health check finds every kind of listener, and leaves no line in the log",
  async ({ folder, backend, loopbackTls }) => {
    // Under a name of its own, so that the check finds no other test's Larder.
    const program = join(folder, 'larder')
    symlinkSync(MAIN, program)
    const health = () => promisify(execFile)(process.execPath, [HEALTH, program])
    await expect(health()).rejects.toMatchObject({ code: 1, stderr: 'Larder is not listening.\n' })

    const listen = ['127.0.0.1:0', '[::1]:0', 'unix:a b.sock', { address: '127.0.0.1:0', tls: loopbackTls }]
    const config = { listen, upstream: backend.url, admin: { listen: 'unix:admin.sock' } }
    writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify(config))
    const larder = spawn(process.execPath, [program], { cwd: folder, env: {}, stdio: [null, 'pipe', 'inherit'] })
    onTestFinished(() => void larder.kill('SIGKILL'))
    let log = ''
    larder.stdout.on('data', (text) => {
      log += text
    })
    while (!log.includes('"listening"')) await once(larder.stdout, 'data')

    expect((await health()).stdout).toBe('Larder answers on every socket (5).\n')
    larder.kill()
    await once(larder, 'close')
    expect(
      log
        .split('"listening"')
        .at(-1)
        .match(/"msg":"[^"]*"/g),
    ).toEqual(['"msg":"stopping"', '"msg":"stopped"'])
  },
)
