export interface Deferred<T> {
  readonly promise: Promise<T>
  resolve(value: T | Promise<T>): void
}

/** A promise that is resolved from outside. Node 20 lacks `Promise.withResolvers`. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T | Promise<T>) => void
  const promise = new Promise<T>((settle) => {
    resolve = settle
  })
  return { promise, resolve }
}
