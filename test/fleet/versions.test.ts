import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { Client } from '../support/client.ts'
import { expect } from '../support/fixtures.ts'
import { isAlive, keepBusy, test } from './site.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

test('workers of another version are refused, and the old ones serve on', async ({
  backend,
  folder,
  onTestFinished,
}) => {
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json')))
  const install = (version) => writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, version }))
  cpSync(join(ROOT, 'dist'), join(folder, 'dist'), { recursive: true, filter: (path) => !path.endsWith('.d.ts') })
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
  install('1.0.0')
  const config = { upstream: backend.url, listen: '127.0.0.1:0', admin: false, workers: 2, log: { access: false } }
  writeFileSync(join(folder, 'proxy.config.json'), JSON.stringify(config))
  const primary = spawn(process.execPath, [join(folder, manifest.bin.larder)], { cwd: folder, env: {} })
  const exited = once(primary, 'close')
  onTestFinished(() => primary.kill('SIGKILL') && exited)
  const lines = []
  createInterface(primary.stdout).on('line', (line) => lines.push(JSON.parse(line)))
  const logged = (message) => lines.filter(({ msg }) => msg === message)
  await expect.poll(() => logged('listening')).toHaveLength(1)
  backend.serve('/a')
  const proxy = new Client(logged('listening')[0].address)

  install('2.0.0')
  const stop = keepBusy(proxy, '/a')
  primary.kill('SIGUSR2')
  await expect
    .poll(() => logged('worker could not start')[0]?.error)
    .toMatch(/on disk is version 2\.0\.0 .* the primary runs version 1\.0\.0 .* Restart Larder/)
  expect((await stop()).failures).toEqual([])
  expect(logged('worker started').map(({ worker }) => isAlive(worker))).toEqual([true, true])
  expect((await proxy.get('/a')).cache).toContain('hit')
})
