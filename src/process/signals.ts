export function onSignals(signals: readonly NodeJS.Signals[], act: (signal: NodeJS.Signals) => void): void {
  for (const signal of signals) process.on(signal, () => act(signal))
}

/** npm passes a terminal's Ctrl-C on to a child that has already had it, and that echo is not a second one. */
const ECHO = 200

/** Resolves with the first signal that asks for a stop. An INT after that ends the process at once. */
export function nextStopSignal(): Promise<NodeJS.Signals> {
  let stoppingSince: number | undefined
  return new Promise((resolve) => {
    onSignals(['SIGTERM', 'SIGQUIT', 'SIGINT'], (signal) => {
      stoppingSince ??= performance.now()
      if (signal === 'SIGINT' && performance.now() - stoppingSince > ECHO) process.exit(130)
      resolve(signal)
    })
  })
}
