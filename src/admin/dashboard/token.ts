const KEY = 'larder-token'

let current = stored((storage) => storage.getItem(KEY)) ?? null

/** A browser that blocks site data throws. The token then lasts as long as the page. */
function stored<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage)
  } catch {
    return undefined
  }
}

export const token = {
  get: (): string | null => current,
  set(value: string | null): void {
    current = value
    stored((storage) => (value === null ? storage.removeItem(KEY) : storage.setItem(KEY, value)))
  },
}
