import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import type { Job } from './codings.ts'

// On Linux a priority belongs to one thread. Elsewhere it would lower the whole process.
// The thread makes so little garbage that 40 MB of old inputs would wait for its collector, so it gives each away.
// For the same reason its output comes in small chunks, which saves 15 MB.
const SCRIPT = `
const { parentPort } = require('node:worker_threads')
const zlib = require('node:zlib')
try {
  if (process.platform === 'linux') require('node:os').setPriority(19)
} catch {}
parentPort.on('message', ({ method, input, options }) =>
  parentPort.postMessage(zlib[method + 'Sync'](input, { ...options, chunkSize: 1024 }), [input.buffer]),
)
`

/** A thread takes about 10 MB, so it ends when there is no work. Not at once: it starts at the usual priority. */
const LINGER = 60_000

/** Runs slow compression in a thread of the lowest priority. zlib's own threads would take turns with the event loop. */
export class IdleThread {
  #worker: Worker | undefined
  #ending: NodeJS.Timeout | undefined

  /** One job at a time. Rejects if the thread cannot be had, or is closed meanwhile. */
  async run(job: Job): Promise<Buffer> {
    clearTimeout(this.#ending)
    this.#worker ??= new Worker(SCRIPT, { eval: true, execArgv: [], env: {} })
    const worker = this.#worker
    const ended = new AbortController()
    const abort = (): void => ended.abort()
    try {
      const answer = once(worker, 'message', { signal: ended.signal })
      worker.once('exit', abort).postMessage(job)
      // After the listener, which holds the process again.
      worker.unref()
      const [{ buffer, byteOffset, byteLength }] = (await answer) as [Uint8Array]
      this.#ending = setTimeout(() => this.close(), LINGER).unref()
      return Buffer.from(buffer, byteOffset, byteLength)
    } catch (error) {
      this.close()
      throw error
    } finally {
      worker.off('exit', abort)
    }
  }

  close(): void {
    clearTimeout(this.#ending)
    void this.#worker?.terminate()
    this.#worker = undefined
  }
}
