import { readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'

/** The processors that this process can keep busy. Node 20 does not count a container's CPU limit. */
export function usableCpus(cgroup = '/sys/fs/cgroup', cores = availableParallelism()): number {
  const read = (name: string): string => {
    try {
      return readFileSync(`${cgroup}/${name}`, 'latin1')
    } catch {
      return ''
    }
  }
  const limit = read('cpu.max') || `${read('cpu/cpu.cfs_quota_us')} ${read('cpu/cpu.cfs_period_us')}`
  const [quota = 0, period = 0] = limit.trim().split(/\s+/).map(Number)
  return quota > 0 && period > 0 ? Math.min(cores, Math.ceil(quota / period)) : cores
}
