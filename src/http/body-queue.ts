import type { Body } from './body.ts'
import type { Fields } from './fields.ts'

/** What a queue asks of whoever pushes into it. */
export interface Producer {
  /** The consumer has run out of chunks. */
  resume(): void
  cancel(): void
}

/** What a small Buffer costs beyond its bytes. Counting it keeps a flood of tiny chunks bounded too. */
export const CHUNK_OVERHEAD = 256

const HIGH_WATER = 128 * 1024

/** Turns pushed chunks into a Body. */
export class BodyQueue implements Body {
  trailers: Fields | undefined
  readonly #producer: Producer
  #chunks: Buffer[] = []
  #weight = 0
  #leastWeight = 0
  #outcome: 'ended' | Error | undefined
  #reader: { resolve(chunk: Buffer | undefined): void; reject(error: Error): void } | undefined

  constructor(producer: Producer) {
    this.#producer = producer
  }

  /** Returns false when the producer should pause until `resume`. */
  push(chunk: Buffer): boolean {
    if (this.#outcome || chunk.length === 0) return true
    this.#chunks.push(chunk)
    this.#weight += chunk.length + CHUNK_OVERHEAD
    if (this.#weight >= this.#leastWeight) this.#handOver()
    return this.#weight < HIGH_WATER
  }

  end(trailers?: Fields): void {
    if (this.#outcome) return
    this.#outcome = 'ended'
    this.trailers = trailers
    this.#handOver()
    this.#reader?.resolve(undefined)
  }

  fail(error: Error): void {
    if (this.#outcome) return
    this.#outcome = error
    this.#handOver()
    this.#reader?.reject(error)
  }

  read(): Promise<Buffer | undefined> {
    const chunk = this.#chunks.shift()
    if (chunk) {
      this.#weight -= chunk.length + CHUNK_OVERHEAD
      return Promise.resolve(chunk)
    }
    if (this.#outcome) return this.#outcome === 'ended' ? Promise.resolve(undefined) : Promise.reject(this.#outcome)
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject }
      this.#producer.resume()
    })
  }

  gather(bytes: number): void {
    this.#leastWeight = bytes
    if (this.#weight >= bytes) this.#handOver()
  }

  takeWhole(): Buffer[] | undefined {
    return this.#outcome === 'ended' && !this.trailers ? this.#chunks.splice(0) : undefined
  }

  cancel(): void {
    const unfinished = this.#outcome === undefined
    if (!unfinished && this.#chunks.length === 0) return
    this.#chunks = []
    this.#outcome = undefined
    this.fail(new Error('the body was cancelled'))
    if (unfinished) this.#producer.cancel()
  }

  /** Gives a waiting reader all that has come. */
  #handOver(): void {
    if (!this.#reader || this.#chunks.length === 0) return
    this.#reader.resolve(this.#chunks.length === 1 ? this.#chunks.pop() : Buffer.concat(this.#chunks.splice(0)))
    this.#reader = undefined
    this.#weight = 0
  }
}
