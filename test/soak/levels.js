import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { descriptors } from '../../bench/front/descriptors.js'
import { MB } from '../../bench/usage.js'
import { ownPeakRss, ownRss } from './proc.js'
import { HOT_MB, STORE_MB } from './stores.js'

/** Until it has served this many actions, a process is still filling its caches and growing its heap. */
const WARM_AFTER = 30_000
/** In MB, V8's young generation may still double; and each action in flight may hold a descriptor. */
const MOST_GROWTH = {
  warm: { rss: 32, descriptors: 50 },
  cold: { rss: 200, descriptors: 300 },
}
/** docs/stores.md: each process beyond the second may overshoot by this share. */
const DISK_OVERSHOOT = 0.05

/** docs/container.md: the MB of RSS to allow a process with caches of this many MB. One that serves here also compresses. */
const allowanceFor = (cached, serves) => 120 + Math.max(1.3 * cached, cached + 80) + (serves ? 50 : 0)

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]

async function megabytesIn(directory) {
  // Files come and go meanwhile, and so may the directory.
  const names = await readdir(directory, { recursive: true }).catch(() => [])
  let bytes = 0
  for (const name of names)
    bytes += await stat(join(directory, name)).then(
      (file) => (file.isFile() ? file.size : 0),
      () => 0,
    )
  return bytes / MB
}

/** The processes that are never killed, each with its MB and descriptors; and the MB of a disk store. */
export async function sampleLevels({ instances, store }) {
  const processes = instances.flatMap(({ name, pid, workers }) => [
    [name, pid],
    ...workers.slice(0, 1).map((worker) => [`${name}, oldest worker`, worker]),
  ])
  return {
    processes: processes.map(([name, pid]) => ({ name, rss: ownRss(pid) / MB, descriptors: descriptors(pid).length })),
    disk: store.directory && (await megabytesIn(store.directory())),
  }
}

/** Promise 6, for the processes that are still alive. Returns the rows for the report. */
export function checkPeaks({ name: store, instances, workers, tally }) {
  const heap = store === 'heap' ? STORE_MB : 0
  const row = (name, pid, cached, serves) => {
    const [peak, limit] = [ownPeakRss(pid) / MB, allowanceFor(cached, serves)].map(Math.round)
    if (peak > limit) tally.violation(6, `${name} has reached ${peak} MB, and the limit is ${limit}`)
    return [name, peak, limit]
  }
  return instances.flatMap((instance) => [
    row(instance.name, instance.pid, workers > 1 ? heap : heap + HOT_MB, workers === 1),
    ...instance.workers.map((pid, index) => row(`${instance.name}, worker ${index + 1}`, pid, HOT_MB, true)),
  ])
}

/** Promise 6: compares the medians of two series of samples, and returns the rows for the report. */
export function checkLevels(early, late, actionsBefore, { tally, instances, workers }) {
  const growth = MOST_GROWTH[actionsBefore >= WARM_AFTER ? 'warm' : 'cold']
  const row = (name, read, limitFor) => {
    const [before, after] = [early, late].map((samples) => Math.round(median(samples.map(read))))
    const limit = Math.round(limitFor(before))
    if (after > limit) tally.violation(6, `${name} went from ${before} to ${after}, and the limit is ${limit}`)
    return [name, before, after, limit]
  }
  const rows = Object.entries({ rss: 'RSS in MB', descriptors: 'descriptors' }).flatMap(([measure, title]) =>
    early[0].processes.map(({ name }, index) =>
      row(
        `${title}: ${name}`,
        ({ processes }) => processes[index][measure],
        (before) => before + growth[measure],
      ),
    ),
  )
  if (early[0].disk === undefined) return rows
  const mostOnDisk = STORE_MB * (1 + DISK_OVERSHOOT * Math.max(instances.length * workers - 2, 0))
  return [
    ...rows,
    row(
      'MB on disk',
      ({ disk }) => disk,
      () => mostOnDisk,
    ),
  ]
}
