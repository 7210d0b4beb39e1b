import type { MetaStore } from '../../stores/contract.ts'
import type { Channel } from './channel.ts'
import type { HeldStore, PrimaryMethods, StoreCall } from './protocol.ts'

/** A store that the primary holds, as a worker sees it. `has` names the optional methods that it has. */
export function remoteStore(
  primary: Channel<PrimaryMethods>,
  store: HeldStore,
  capacity: number | undefined,
  has: readonly string[] = [],
): MetaStore {
  const forward =
    <T>(method: StoreCall['method']) =>
    (...args: unknown[]): Promise<T> =>
      primary.call('store', { store, method, args }) as Promise<T>
  return {
    capacity,
    local: true,
    read: forward('read'),
    write: forward('write'),
    keep: forward('keep'),
    remove: forward('remove'),
    readState: forward('readState'),
    swap: forward('swap'),
    ...(has.includes('readValues') && { readValues: forward('readValues') }),
    ...(has.includes('swapValue') && { swapValue: forward('swapValue') }),
    ...(has.includes('credit') && { credit: forward('credit') }),
    close: async () => {},
  }
}
