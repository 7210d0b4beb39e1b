import { hash } from 'node:crypto'
import { join, sep } from 'node:path'
import { crc32 } from 'node:zlib'

export const SHARDS = 256
const VALUE_NAME = /^([a-z\d.-]+)\.larder$/

/** Where a disk store keeps what. Everything lies in one folder of its own below the one that the operator named. */
export class Layout {
  readonly temporary: string
  readonly state: string
  readonly #shards: readonly string[]

  constructor(directory: string) {
    const root = join(directory, 'larder-1')
    this.temporary = join(root, 'tmp')
    this.state = join(root, 'state')
    this.#shards = Array.from({ length: SHARDS }, (_, index) =>
      join(root, 'values', index.toString(16).padStart(2, '0')),
    )
  }

  shard(index: number): string {
    return this.#shards[index] as string
  }

  valuePath(key: string): string {
    return `${this.shard(crc32(key) % SHARDS)}${sep}${key}.larder`
  }

  /** Named like a temporary file, so that the sweeper clears one that a crash has left. */
  claimPath(key: string): string {
    return join(this.temporary, `${hash('sha256', key).slice(0, 36)}.larder-tmp`)
  }

  /** Whether the store could have given a file this name in this shard. */
  isValueName(shard: number, name: string): boolean {
    const key = VALUE_NAME.exec(name)?.[1]
    return key !== undefined && crc32(key) % SHARDS === shard
  }
}
