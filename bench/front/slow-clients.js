import { existsSync, writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { fail, ScriptError } from '../../scripts/lifecycle.js'
import { startProcess } from '../../scripts/processes.js'

const SENDER = fileURLToPath(new URL('slow-sender.js', import.meta.url))

/** Returns once all `count` are trickling. `passes` tells how often each has sent something since it connected. */
export async function startSlowClients(port, count) {
  // At idle priority: the sender shares a core with wrk, which would count its turns as the proxy's latency.
  const sender = startProcess({
    command: 'chrt',
    args: ['--idle', '0', process.execPath, SENDER, `${port}`, `${count}`],
  })
  // sched(7): with autogroups, a process in a group of its own gets an equal share whatever its priority.
  const autogroup = `/proc/${sender.pid}/autogroup`
  if (existsSync(autogroup)) writeFileSync(autogroup, '19')
  sender.ended.then(() => {
    if (!sender.isStopping()) fail(new ScriptError(`The run is void: the slow clients ended.\n${sender.output()}`))
  })
  const passes = () => sender.output().match(/^sent$/gm)?.length ?? 0
  while (passes() === 0) await sleep(50)
  return { passes, stop: sender.stop }
}
