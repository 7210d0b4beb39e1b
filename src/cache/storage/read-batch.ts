import { type Deferred, deferred } from '../../deferred.ts'

type Values = (Buffer | undefined)[]
type ReadValues = (keys: readonly string[]) => Promise<Values>

interface Batch {
  /** Each key's place in the answer. */
  readonly places: Map<string, number>
  readonly answer: Deferred<Values>
}

/** So that one answer stays small, and a server is not held up by one command. */
const MOST_KEYS = 256

/** Makes one trip of the reads that are asked for together. Most of their keys are the same, and the trip is most of the cost. */
export class ReadBatch {
  readonly #readValues: ReadValues
  #open: Batch | undefined

  constructor(readValues: ReadValues) {
    this.#readValues = readValues
  }

  read(keys: readonly string[]): Promise<Values> {
    if (this.#open && this.#open.places.size + keys.length > MOST_KEYS) this.send()
    if (!this.#open) queueMicrotask(this.send)
    this.#open ??= { places: new Map(), answer: deferred() }
    const { places, answer } = this.#open
    const own = keys.map((key) => places.get(key) ?? places.set(key, places.size).size - 1)
    return answer.promise.then((values) => own.map((place) => values[place]))
  }

  /** Call before anything that must reach the store after the reads so far. */
  readonly send = (): void => {
    const batch = this.#open
    this.#open = undefined
    batch?.answer.resolve(this.#readValues([...batch.places.keys()]))
  }
}
