import type { EntityStore } from './contract.ts'

/** Keeps nothing. Its capacity of zero tells the cache to keep heads without their bodies. */
export const noopStore: EntityStore = {
  capacity: 0,
  inProcess: true,
  read: async () => undefined,
  write: async () => {},
  keep: async () => false,
  remove: async () => {},
  close: async () => {},
}
