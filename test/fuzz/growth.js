/** A quadratic parser's byte costs four times as much at each of these sizes as at the one before. */
export const SIZES = [4096, 16_384, 65_536]
const MOST_GROWTH = 2
const CONFIRMATIONS = 4
/** Milliseconds at the middle size. Below this, even quadratic time could hurt nobody within the limits on a head. */
const HARMLESS = 0.5
/** Milliseconds of CPU time for one measurement, well above the steps in which some systems count it. */
const SAMPLE = 30

/** In milliseconds. Unlike the time of day, it stands still while other processes have the machine. */
export function cpuTime() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

export async function nanosecondsPerByte(parse, size) {
  const start = cpuTime()
  let runs = 0
  for (let batch = 1; cpuTime() - start < SAMPLE; batch *= 2) {
    for (let run = 0; run < batch; run++) await parse()
    runs += batch
  }
  return ((cpuTime() - start) * 1e6) / runs / size
}

async function elapsed(parse) {
  const start = performance.now()
  await parse()
  return performance.now() - start
}

/**
 * The cost of a byte at each size, if it rises at every step in every one of several rounds. Otherwise undefined.
 * `work(size)` prepares an input, and returns a function that parses it. `onProgress` is called between measurements.
 */
export async function superLinearCosts(work, onProgress = () => {}) {
  // The time of day is finer than CPU time, and load only adds to it, so it can acquit cheaply.
  const [small, middle] = [await elapsed(work(SIZES[0])), await elapsed(work(SIZES[1]))]
  if (middle < HARMLESS || middle < 4 * MOST_GROWTH * Math.min(small, await elapsed(work(SIZES[0])))) return undefined
  let costs
  for (let round = 0; round < CONFIRMATIONS; round++) {
    costs = []
    for (const size of SIZES) {
      onProgress()
      costs.push(await nanosecondsPerByte(work(size), size))
      if (costs.at(-1) < costs.at(-2) * MOST_GROWTH) return undefined
    }
  }
  return costs
}
