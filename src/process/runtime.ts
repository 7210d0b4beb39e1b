import { PerformanceObserver } from 'node:perf_hooks'
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8'

const MB = 1024 * 1024
/** A cache below this size shows that memory is scarce, and worth some of a request's time. */
const LEAN_BELOW = 128 * MB

/**
 * `semiSpace` is the most for each of the young generation's two halves. `headroom` is the least by which the old generation
 * and the buffers may grow before a full collection, which stops the process for 10 ms or more.
 */
const ROOMY = { semiSpace: 16 * MB, headroom: 32 * MB }
const LEAN = { serving: { semiSpace: 8 * MB, headroom: 16 * MB }, primary: { semiSpace: 4 * MB, headroom: 0 } }
/** By default the heap may grow to four times what is live, which no byte limit on the stores could make up for. */
const GROWTH_PERCENT = 40
/** Twice this many MB of new buffers set off a young collection. Otherwise dead ones pile up until they set off a full one. */
const YOUNG_BUFFERS = 4

const isSizedByOperator = [...process.execArgv, process.env.NODE_OPTIONS].some((flags) =>
  /semi[-_]space/.test(flags ?? ''),
)

/**
 * Fits V8's collector to a cache. Only for a process that is Larder's own, and before it loads its modules, which would
 * grow the young generation. That keeps its first size until `fitCollector`.
 */
export function tuneRuntime(): void {
  // While requests wait for a slow backend, V8 concludes that request objects are long-lived, and from then on makes
  // them in the old generation. That cost every later hit a third of its time, and raised p99 from 3 ms to 20.
  setFlagsFromString('--no-allocation-site-pretenuring')
  setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`)
  // A young collection takes a millisecond. Threads that help with it cost more than they save.
  setFlagsFromString('--no-parallel-scavenge')
  if (isSizedByOperator) return
  setFlagsFromString('--semi-space-growth-factor=1')
  if (Number.parseInt(process.versions.node, 10) === 24)
    setFlagsFromString(`--scavenger-max-new-space-capacity-mb=${YOUNG_BUFFERS}`)
}

/** Lets the young generation grow to its budget. Left alone it takes up to 128 MB, and is no faster for it. */
export function fitCollector(cacheSize: number, role: 'serving' | 'primary'): void {
  const { semiSpace, headroom } = cacheSize < LEAN_BELOW ? LEAN[role] : ROOMY
  // V8 reads --max-semi-space-size only at its start, but these two each time it needs them. It also shrinks the young
  // generation when the process is idle, so growth cannot be stopped once and for all.
  const steer = (): void => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')
    const { space_used_size: used = 0, space_available_size: free = 0 } = young ?? {}
    const percent = Math.ceil((100 * headroom) / (getHeapStatistics().used_heap_size - used))
    setFlagsFromString(`--heap-growing-percent=${Math.max(percent, GROWTH_PERCENT)}`)
    if (!isSizedByOperator) setFlagsFromString(`--semi-space-growth-factor=${2 * (used + free) <= semiSpace ? 2 : 1}`)
  }
  new PerformanceObserver(steer).observe({ type: 'gc' })
  // On Node 20, a thread sets the factor back to 2 at some time during its start.
  process.on('worker', (thread) => {
    const steering = setInterval(steer, 1).unref()
    const stop = (): void => {
      clearInterval(steering)
      steer()
    }
    thread.once('online', stop).once('exit', stop)
  })
}

/**
 * For a new process, unless the operator has tuned glibc's malloc. By itself, malloc raises these thresholds with each
 * large block that is freed, and then every thread that has compressed keeps about 10 MB. A lower mmap threshold makes
 * large bodies slower. With MALLOC_ARENA_MAX, the event loop would wait for a lock that the idle thread holds.
 */
export function allocatorVariables(env: NodeJS.ProcessEnv): Record<string, string> {
  const isTuned =
    Object.keys(env).some((name) => name.startsWith('MALLOC_')) || env.GLIBC_TUNABLES?.includes('glibc.malloc.')
  return isTuned ? {} : { MALLOC_MMAP_THRESHOLD_: `${MB}`, MALLOC_TRIM_THRESHOLD_: `${MB}` }
}
