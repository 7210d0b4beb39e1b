import { InFlightMap } from '../../in-flight.ts'

/** Runs the tasks that share a name one after another. */
export class KeyedQueue {
  readonly #last = new InFlightMap<string, Promise<unknown>>()

  run<T>(name: string, task: () => Promise<T>): Promise<T> {
    const previous = this.#last.get(name)
    const result = previous ? previous.then(task, task) : task()
    const done = (): void => {
      if (this.#last.get(name) === result) this.#last.delete(name)
    }
    this.#last.set(name, result)
    result.then(done, done)
    return result
  }
}
