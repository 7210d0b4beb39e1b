import { setFlagsFromString } from 'node:v8'

/** Fits V8's collector to a cache. Only for a process that is Larder's own. */
export function tuneRuntime(): void {
  // While requests wait for a slow backend, V8 concludes that request objects are long-lived, and from then on makes
  // them in the old generation. That cost every later hit a third of its time, and raised p99 from 3 ms to 20.
  setFlagsFromString('--no-allocation-site-pretenuring')
  // By default the heap may grow to four times what is live, which no byte limit on the stores could make up for.
  setFlagsFromString('--heap-growing-percent=40')
}
