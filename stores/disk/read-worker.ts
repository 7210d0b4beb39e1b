// The thread behind read-thread.ts. It may block, so it reads with no trips to libuv's pool.

import { closeSync, constants, fstatSync, futimesSync, openSync, readSync } from 'node:fs'
import { parentPort } from 'node:worker_threads'
import { ABSENT, type Answer, type Job, UNREAD } from './read-thread.ts'
import { hasCode, valueIn } from './value-file.ts'
import { isDueForUse, timesOfUse, worthOf } from './worth.ts'

const LARGEST_FILE = 64 * 1024
const file = Buffer.allocUnsafeSlow(LARGEST_FILE)
const values = Buffer.allocUnsafeSlow(8 * LARGEST_FILE)

parentPort?.on('message', ([paths, now, deadline]: Job) => {
  let end = 0
  const lengths = paths.map((path) => {
    const value = Date.now() < deadline && end + LARGEST_FILE <= values.length ? read(path, now) : UNREAD
    if (typeof value === 'number') return value
    end += value.copy(values, end)
    return value.length
  })
  const { buffer } = new Uint8Array(values.subarray(0, end))
  parentPort?.postMessage([lengths, buffer] satisfies Answer, [buffer])
})

// An empty answer says that it is ready.
parentPort?.postMessage([[], new ArrayBuffer(0)] satisfies Answer)

/** Whatever is large, damaged or fails is left to the pool. */
function read(path: string, now: number): Buffer | number {
  try {
    const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
    try {
      return readOpen(descriptor, now)
    } finally {
      closeSync(descriptor)
    }
  } catch (error) {
    return hasCode(error, 'ENOENT') ? ABSENT : UNREAD
  }
}

function readOpen(descriptor: number, now: number): Buffer | number {
  const stats = fstatSync(descriptor)
  const isRead = stats.size <= LARGEST_FILE && readSync(descriptor, file, 0, stats.size, 0) === stats.size
  const content = isRead ? valueIn(file.subarray(0, stats.size)) : undefined
  if (!content) return UNREAD
  if (content.expires <= now) return ABSENT
  if (isDueForUse(stats, now)) futimesSync(descriptor, ...timesOfUse(worthOf(stats), now))
  return content.value
}
