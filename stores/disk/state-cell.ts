import { randomUUID } from 'node:crypto'
import { readdir, rename, rm, stat, unlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { isExpected } from '../contract.ts'
import type { Layout } from './layout.ts'
import { createValueFile, hasCode, ifPresent, inFolderOf, readValue, temporaryPath, withFile } from './value-file.ts'

const POINTER = /^([\da-f-]{36})\.current$/
const DATA = /^([\da-f-]{36})\.data$/

interface Version {
  readonly id: string
  readonly value: Buffer | undefined
}

/**
 * A value that several processes can compare and swap without a lock, which a crash could leave behind.
 * Its folder holds `<id>.data` and an empty `<id>.current`. Whoever manages to rename the latter has won the swap.
 */
export class StateCell {
  readonly #layout: Layout
  readonly #folder: string
  readonly #now: number

  constructor(layout: Layout, key: string, now: number) {
    this.#layout = layout
    this.#folder = join(layout.state, `${key}.larder`)
    this.#now = now
  }

  async read(): Promise<Version | undefined> {
    let previous: string | undefined
    for (;;) {
      const id = await this.#currentId()
      if (id === undefined) return undefined
      const found = await withFile(this.#path(id, 'data'), 'r', async (file) => {
        const content = await readValue(file, (await file.stat()).size)
        return { id, value: content && content.expires > this.#now ? content.value : undefined }
      })
      // Missing data means a swap since the listing; missing twice, that it was lost.
      if (found || id === previous) return found ?? { id, value: undefined }
      previous = id
    }
  }

  async swap(expected: Buffer | undefined, next: Buffer, ttl: number): Promise<boolean> {
    const current = await this.read()
    if (!isExpected(current?.value, expected)) return false
    const id = randomUUID()
    if (!current) return this.#create(id, next, ttl)
    await createValueFile(this.#path(id, 'data'), next, this.#now + ttl)
    const renaming = rename(this.#path(current.id, 'current'), this.#path(id, 'current'))
    const won = (await ifPresent(renaming.then(() => true))) ?? false
    await ifPresent(unlink(this.#path(won ? current.id : id, 'data')))
    return won
  }

  /** Makes the last swap outlast a power failure. */
  async sync(): Promise<void> {
    const id = await this.#currentId()
    if (id === undefined) return
    for (const path of [this.#path(id, 'data'), this.#folder]) await withFile(path, 'r', (file) => file.sync())
  }

  /** Removes the data of swaps that a crash interrupted before this time. */
  async tidy(before: number): Promise<void> {
    for (const name of (await ifPresent(readdir(this.#folder))) ?? []) {
      const id = DATA.exec(name)?.[1]
      const info = id && (await ifPresent(stat(join(this.#folder, name))))
      if (info && info.mtimeMs < before && id !== (await this.#currentId()))
        await ifPresent(unlink(join(this.#folder, name)))
    }
  }

  /** A folder can be renamed onto a missing or empty one only, so one creator wins. */
  async #create(id: string, value: Buffer, ttl: number): Promise<boolean> {
    const draft = temporaryPath(this.#layout.temporary)
    try {
      await createValueFile(join(draft, `${id}.data`), value, this.#now + ttl)
      await writeFile(join(draft, `${id}.current`), '', { mode: 0o600 })
      await inFolderOf(this.#folder, () => rename(draft, this.#folder))
      return true
    } catch (error) {
      await rm(draft, { recursive: true, force: true })
      if (hasCode(error, 'ENOTEMPTY', 'EEXIST')) return false
      throw error
    }
  }

  async #currentId(): Promise<string | undefined> {
    // A listing that overlaps a rename may show both names, or neither.
    for (let tries = 0; tries < 3; tries++) {
      const names = (await ifPresent(readdir(this.#folder))) ?? []
      const ids = names.flatMap((name) => POINTER.exec(name)?.[1] ?? [])
      if (names.length === 0 || ids.length === 1) return ids[0]
    }
    return undefined
  }

  #path(id: string, kind: 'data' | 'current'): string {
    return join(this.#folder, `${id}.${kind}`)
  }
}
