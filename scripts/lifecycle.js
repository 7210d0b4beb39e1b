import { mkdtempSync, rmSync } from 'node:fs'
import { constants, tmpdir } from 'node:os'
import { join } from 'node:path'

/** A failure that its message explains, so it is printed without a stack. */
export class ScriptError extends Error {}

const resources = new Set()
let exiting = false

// Runs on every exit, including a crash, where nothing can be awaited. Newest first: a process before its folder.
process.on('exit', () => {
  for (const resource of [...resources].reverse()) resource.destroy()
})

/**
 * Ties a resource to the script's life: `stop` is the polite way and may be slow, `destroy` is synchronous and final.
 * Returns a function that releases it early.
 */
export function own(resource) {
  resources.add(resource)
  return () => release(resource)
}

async function release(resource) {
  await resource.stop?.()
  if (resources.delete(resource)) resource.destroy()
}

/** Runs `work`, and then releases whatever it came to own. Nothing else may start resources meanwhile. */
export async function releasingAfter(work) {
  const earlier = new Set(resources)
  try {
    return await work()
  } finally {
    for (const resource of [...resources].reverse()) {
      if (!earlier.has(resource)) await release(resource)
    }
  }
}

export function temporaryFolder(parent = tmpdir()) {
  const path = mkdtempSync(join(parent, 'larder-'))
  return { path, remove: own({ destroy: () => rmSync(path, { recursive: true, force: true, maxRetries: 3 }) }) }
}

async function exit(code) {
  if (exiting) return
  exiting = true
  for (const resource of [...resources].reverse()) await resource.stop?.()
  // Writes to a pipe can be asynchronous, and process.exit would cut them off.
  process.stdout.write('', () => process.exit(code))
}

export const isExiting = () => exiting

export function fail(error) {
  // Stopping the processes breaks whatever was using them, which is not news.
  if (exiting) return
  const explained = error instanceof ScriptError || String(error.code).startsWith('ERR_PARSE_ARGS')
  console.error(explained ? error.message : error)
  exit(1)
}

export function limitTime(seconds) {
  setTimeout(() => fail(new ScriptError(`Gave up after ${seconds} s.`)), seconds * 1000).unref()
}

/** Runs `main`, which returns the exit code, and then releases everything the script owns. */
export function runScript(main, { endsBySignal = false } = {}) {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']) {
    process.on(signal, () => exit(endsBySignal ? 0 : 128 + constants.signals[signal]))
  }
  main().then(exit, fail)
}
