import { createInterface } from 'node:readline'

export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stdout.isTTY)
}

/** Enter means yes, and the end of the input means no. */
export async function confirm(question: string): Promise<boolean> {
  process.stdout.write(`\n${question} [Y/n] `)
  const lines = createInterface({ input: process.stdin })
  const answer = await lines[Symbol.asyncIterator]().next()
  lines.close()
  if (answer.done) process.stdout.write('\n')
  return !answer.done && /^(?:y|yes|)$/i.test(answer.value.trim())
}
