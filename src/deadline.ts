/** Settles as the promise does, or resolves with `fallback` once `timeout` has passed. */
export function within<T, F>(promise: Promise<T>, timeout: number, fallback: F): Promise<T | F> {
  return new Promise((resolve, reject) => {
    // Timers run before I/O. After a long pause the answer may be waiting, and gets one turn to arrive.
    const timer = setTimeout(() => setImmediate(resolve, fallback), timeout)
    promise.then(
      (value) => {
        clearTimeout(timer)
        resolve(value)
      },
      (error) => {
        clearTimeout(timer)
        reject(error)
      },
    )
  })
}

/** On the global timer, which a simulation can replace. */
export function pause(milliseconds: number, keepsProcessAlive = true): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds)
    if (!keepsProcessAlive) timer.unref()
  })
}
