import { Worker } from 'node:worker_threads'
import { cpuTime } from './growth.js'
import { shrink } from './shrink.js'
import { Slate } from './slate.js'

const TICK = 250
/** For one input. Waiting is counted in ticks in which the thread was idle, so a starved one gets no blame. */
const PATIENCE = { cpu: 10_000, ticks: 120 }
const PATIENCE_IN_SHRINKING = { cpu: 500, ticks: 20 }
const SHRINK_TIME = 30_000
const HEAP_MB = 512

/** Resolves with `finding` if the campaign reports one, or `death` if it hangs or crashes. */
async function watch(job, slate, patience) {
  const worker = new Worker(new URL('./campaign.js', import.meta.url), {
    workerData: { ...job, memory: slate.memory },
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
  })
  let timer
  const outcome = await new Promise((resolve) => {
    let last = { beats: 0 }
    let idle = 0
    timer = setInterval(() => {
      const { beats } = slate
      const wasIdle = idle
      idle = worker.performance.eventLoopUtilization().idle
      if (beats === 0 || beats !== last.beats) last = { beats, cpu: cpuTime(), ticks: 0 }
      else if (cpuTime() - last.cpu > patience.cpu) resolve({ death: `hang: busy for ${patience.cpu / 1000} s` })
      else if (idle > wasIdle && ++last.ticks > patience.ticks)
        resolve({ death: `hang: waiting for ${(patience.ticks * TICK) / 1000} s` })
    }, TICK)
    worker.on('message', (finding) => resolve({ finding }))
    worker.on('error', (error) => resolve({ death: `crash: ${error.stack}` }))
    worker.on('exit', () => resolve({ death: 'hang: waiting for something that cannot happen' }))
  })
  clearInterval(timer)
  await worker.terminate()
  return outcome
}

/** Runs a campaign on a thread of its own, up to its first finding. Only one may run at a time in a process. */
export async function fuzz(job) {
  const slate = new Slate()
  const start = cpuTime()
  const { finding, death } = await watch(job, slate, PATIENCE)
  const result = { ...slate.counts, seconds: (cpuTime() - start) / 1000 }
  if (!death) return { ...result, finding }
  if (!slate.input) throw new Error(`The target ${job.name} did not start. ${death}`)
  const stillDies = async (only) => 'death' in (await watch({ ...job, only }, new Slate(), PATIENCE_IN_SHRINKING))
  return { ...result, finding: { fault: death, input: await shrink(slate.input, stillDies, SHRINK_TIME) } }
}
