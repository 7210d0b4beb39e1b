import { setImmediate as round } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import { acceptedThisTurn, writeThisTurn } from '../../src/server/turn.ts'

test.for([
  ['a quiet turn waits for no newcomer', 5, 1000, 1],
  ['a busy one goes round while they keep coming', 1000, 5, 6],
  ['but no longer than its own work takes', 1000, 1000, 20],
])('%s', async ([, outputs, arrivals, expectedRounds]) => {
  for (let i = 0; i < outputs; i++) writeThisTurn({ flush() {} })
  await round()

  let rounds = 0
  let written = false
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => rounds)
  onTestFinished(() => clock.mockRestore())
  writeThisTurn({ flush: () => (written = true) })
  while (!written) {
    if (rounds < arrivals) acceptedThisTurn()
    rounds++
    await round()
  }
  expect(rounds).toBe(expectedRounds)
})
