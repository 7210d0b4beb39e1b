import { pathsOf } from './resources.js'

const small = pathsOf('small', 1000)
const uncacheable = pathsOf('uncacheable', 1000)

/** A workload is a list of paths, requested in a loop. All of one workload's bodies have the same size. */
export const WORKLOADS = {
  hit: small,
  mixed: small.map((path, index) => (index % 10 === 9 ? uncacheable[index] : path)),
  pass: uncacheable,
  large: pathsOf('large', 100),
}
