import { constants } from 'node:os'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** Aborts on the first INT or TERM, with the exit code that shells expect as its reason. A second one ends the process. */
export function catchInterruption(): AbortSignal {
  const controller = new AbortController()
  function interrupt(signal: NodeJS.Signals): void {
    for (const name of SIGNALS) process.off(name, interrupt)
    controller.abort(128 + constants.signals[signal])
  }
  for (const name of SIGNALS) process.on(name, interrupt)
  return controller.signal
}
