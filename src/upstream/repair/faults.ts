import { Failure } from '../../http/failure.ts'

/** Hears what was wrong with a part that has been repaired. */
export type OnRepair = (fault: string) => void

export function invalid(fault: string): Failure {
  return Object.assign(new Failure('upstream-invalid', `the response cannot be read: ${fault}`), { cause: fault })
}

const LONGEST_QUOTE = 40

export function quoted(text: string): string {
  return `'${text.slice(0, LONGEST_QUOTE)}${text.length > LONGEST_QUOTE ? '…' : ''}'`
}
