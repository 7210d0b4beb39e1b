import { PerformanceObserver } from 'node:perf_hooks'
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8'

const MB = 1024 * 1024
/** The most for each of the young generation's two halves. The primary's size would make hits slower still. */
const SEMI_SPACE = { serving: 8 * MB, primary: 4 * MB }
/** A cache below this size shows that memory is scarce, and worth up to a tenth of a hit's time. */
const LEAN_BELOW = 128 * MB

const isSizedByOperator = [...process.execArgv, process.env.NODE_OPTIONS].some((flags) =>
  /semi[-_]space/.test(flags ?? ''),
)

/**
 * Fits V8's collector to a cache. Only for a process that is Larder's own, and before it loads its modules, which would
 * grow the young generation. That keeps its first size until `fitYoungGeneration`.
 */
export function tuneRuntime(): void {
  // While requests wait for a slow backend, V8 concludes that request objects are long-lived, and from then on makes
  // them in the old generation. That cost every later hit a third of its time, and raised p99 from 3 ms to 20.
  setFlagsFromString('--no-allocation-site-pretenuring')
  // By default the heap may grow to four times what is live, which no byte limit on the stores could make up for.
  setFlagsFromString('--heap-growing-percent=40')
  if (!isSizedByOperator) setFlagsFromString('--semi-space-growth-factor=1')
}

/**
 * Lets the young generation grow, and limits it if the cache is small. Left alone it takes up to 128 MB, and the larger
 * it is, the more dead buffers wait for its next collection.
 */
export function fitYoungGeneration(cacheSize: number, role: 'serving' | 'primary'): void {
  if (isSizedByOperator) return
  if (cacheSize >= LEAN_BELOW) {
    setFlagsFromString('--semi-space-growth-factor=2')
    return
  }
  const limit = SEMI_SPACE[role]
  // V8 reads --max-semi-space-size only at its start, but this factor each time it grows the space. It also shrinks the
  // space when the process is idle, so growth cannot be stopped once and for all.
  const steer = (): void => setFlagsFromString(`--semi-space-growth-factor=${2 * semiSpaceSize() <= limit ? 2 : 1}`)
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

function semiSpaceSize(): number {
  const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')
  return space ? space.space_used_size + space.space_available_size : 0
}
