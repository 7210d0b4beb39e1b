import { Worker } from 'node:worker_threads'

/** `now` is the store's time, and `deadline` the system's. */
export type Job = readonly [paths: readonly string[], now: number, deadline: number]
/** The values lie one after another. In place of a length there may be one of the two numbers below. */
export type Answer = readonly [lengths: readonly number[], values: ArrayBuffer]
export const [ABSENT, UNREAD] = [-1, -2]

type Value = Buffer | undefined

interface Read {
  readonly path: string
  resolve(value: Value | Promise<Value>): void
}

/** Fewer files at once are not worth a thread, which takes about 10 MB. */
const WORTH_A_THREAD = 16
const LINGER = 10_000
/** The thread reads one file at a time. If a disk is so slow that it needs longer than this, the pool reads the rest side by side. */
const PATIENCE = 20

/**
 * Reads small values in a thread of its own, for as long as many are asked for at once. A file then costs 10 µs of CPU
 * time. libuv's pool takes a trip for each system call, and over ten times as much.
 */
export class ReadThread {
  readonly #readInPool: (path: string) => Promise<Value>
  readonly #now: () => number
  #worker: Worker | undefined
  /** Only once a thread has exited is another started, or a disk that hangs would gather them without end. */
  #state: 'off' | 'starting' | 'online' | 'stuck' | 'ending' | 'closed' = 'off'
  #ending: NodeJS.Timeout | undefined
  #unsent: Read[] = []
  #sent: { readonly reads: readonly Read[]; readonly overdue: NodeJS.Timeout } | undefined
  #inPool = 0

  constructor(readInPool: (path: string) => Promise<Value>, now: () => number) {
    this.#readInPool = readInPool
    this.#now = now
  }

  read(path: string): Promise<Value> {
    if (this.#state !== 'online') return this.#leaveToPool(path)
    return new Promise((resolve) => {
      if (this.#unsent.push({ path, resolve }) === 1) setImmediate(() => this.#send())
    })
  }

  close(): void {
    this.#stop('closed')
  }

  #leaveToPool(path: string): Promise<Value> {
    if (++this.#inPool >= WORTH_A_THREAD && this.#state === 'off') this.#start()
    return this.#readInPool(path).finally(() => this.#inPool--)
  }

  #start(): void {
    this.#state = 'starting'
    this.#ending = setTimeout(() => this.#stop('ending'), LINGER).unref()
    const options = { execArgv: [], env: {}, resourceLimits: { maxYoungGenerationSizeMb: 1 } }
    try {
      this.#worker = new Worker(new URL('./read-worker.js', import.meta.url), options)
    } catch {
      this.close()
      return
    }
    // Where there can be no thread, as in a bundle, the pool does all the reading.
    this.#worker.on('error', () => this.close())
    this.#worker.on('exit', () => {
      if (this.#state === 'ending') this.#state = 'off'
    })
    this.#worker.on('message', (answer: Answer) => {
      this.#state = 'online'
      this.#receive(answer)
    })
  }

  #stop(state: 'ending' | 'closed'): void {
    clearTimeout(this.#ending)
    void this.#worker?.removeAllListeners('message').terminate()
    this.#worker = undefined
    this.#state = state
    this.#giveUp([...this.#takeSent(), ...this.#unsent.splice(0)])
  }

  /** One job at a time. What is asked for meanwhile makes the next, so that the busier it is, the fewer messages it takes. */
  #send(): void {
    if (this.#sent || this.#unsent.length === 0) return
    const reads = this.#unsent.splice(0)
    const overdue = setTimeout(() => {
      this.#state = 'stuck'
      this.#giveUp(this.#unsent.splice(0))
    }, 2 * PATIENCE)
    this.#sent = { reads, overdue }
    this.#worker?.postMessage([reads.map(({ path }) => path), this.#now(), Date.now() + PATIENCE] satisfies Job)
    if (reads.length >= WORTH_A_THREAD / 2) this.#ending?.refresh()
  }

  #receive([lengths, values]: Answer): void {
    let start = 0
    this.#takeSent().forEach(({ path, resolve }, index) => {
      const length = lengths[index] as number
      if (length === UNREAD) resolve(this.#readInPool(path))
      else resolve(length === ABSENT ? undefined : Buffer.from(values, start, length))
      start += Math.max(length, 0)
    })
    if (this.#unsent.length > 0) setImmediate(() => this.#send())
  }

  #takeSent(): readonly Read[] {
    const { reads = [], overdue } = this.#sent ?? {}
    clearTimeout(overdue)
    this.#sent = undefined
    return reads
  }

  #giveUp(reads: readonly Read[]): void {
    for (const { path, resolve } of reads) resolve(this.#readInPool(path))
  }
}
