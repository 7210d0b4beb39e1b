// Installs the package as a user would, from a tarball and from Git, and uses it from there.
import assert from 'node:assert/strict'
import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { limitTime, runScript, temporaryFolder } from '../../scripts/lifecycle.js'
import { freePort, listen, loopbackUrl } from '../../scripts/ports.js'
import { runProcess, startServer } from '../../scripts/processes.js'
import { request } from '../../scripts/request.js'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const { name, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))

// `npm run` points its children at this project, and LARDER_* variables would beat the consumer's config.
const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !/^LARDER_|_local_prefix$/.test(key)))
const run = (command, ...args) => runProcess({ command, args, env })

async function tarball() {
  const { path } = temporaryFolder()
  await run('npm', 'pack', ROOT, '--pack-destination', path)
  return join(path, readdirSync(path)[0])
}

/** A repository of the working tree as it is, committed or not. */
async function gitUrl() {
  const { path } = temporaryFolder()
  const git = (...args) => run('git', '-C', ROOT, '--git-dir', join(path, '.git'), '--work-tree', ROOT, ...args)
  await run('git', 'init', path)
  await git('add', '--all')
  await git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '--no-gpg-sign', '-nm', 'Snapshot')
  return `git+${pathToFileURL(path)}`
}

async function install(source) {
  const { path } = temporaryFolder()
  writeFileSync(join(path, 'package.json'), '{ "type": "module" }')
  await run('npm', 'install', '--prefix', path, '--prefer-offline', '--no-audit', '--no-fund', source)
  cpSync(new URL('consumer', import.meta.url), path, { recursive: true })
  return path
}

function checkContents(folder) {
  const installed = join(folder, 'node_modules', name)
  assert.deepEqual(readdirSync(installed).sort(), ['LICENSE', 'README.md', 'dist', 'package.json'])
  const isInstalled = (dependency) => existsSync(join(folder, 'node_modules', dependency))
  assert.deepEqual(Object.keys(devDependencies).filter(isInstalled), [])
  const isAsset = (file) => !/\.ts$|\.json$/.test(file) && statSync(join(ROOT, 'src', file)).isFile()
  const assets = readdirSync(join(ROOT, 'src'), { recursive: true }).filter(isAsset)
  const lacking = assets.filter((file) => !existsSync(join(installed, 'dist/src', file)))
  assert.deepEqual(lacking, [])
}

async function checkTypes(folder) {
  const typeRoots = [join(ROOT, 'node_modules/@types')]
  const compilerOptions = { module: 'nodenext', strict: true, skipLibCheck: false, types: ['node'], typeRoots }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  await run(join(ROOT, 'node_modules/.bin/tsc'), '--noEmit', '--project', folder)
}

async function checkServing(folder, backend) {
  const port = await freePort()
  const larder = await startServer({
    name: 'The installed Larder',
    port,
    command: join(folder, 'node_modules/.bin/larder'),
    args: ['--config', join(folder, 'proxy.config.ts')],
    env: { ...env, PORT: `${port}`, BACKEND: backend },
  })
  assert.match((await request(larder.url)).headers['cache-status'], /fwd=uri-miss; stored/)
  const { headers, body } = await request(larder.url)
  assert.match(`${headers['cache-status']} ${body}`, /; hit; .* hello$/)
  await larder.stop()
}

runScript(async () => {
  limitTime(900)
  const backend = loopbackUrl(await listen(createServer((_, response) => response.end('hello'))))
  const checks = Object.entries({ 'a tarball': tarball, Git: gitUrl }).map(async ([origin, source]) => {
    const folder = await install(await source())
    checkContents(folder)
    await checkTypes(folder)
    await checkServing(folder, backend)
    console.log(`Installed from ${origin}, the package is whole, its types hold, and it serves a hit.`)
  })
  await Promise.all(checks)
  return 0
})
