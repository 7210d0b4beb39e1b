import { printable } from '../../http/text.ts'
import { count, duration } from './units.ts'

const REDRAW_INTERVAL = 100
const BAR_WIDTH = 24

/** Keeps the text of `status` on one line of a terminal while `work` runs. Anywhere else it writes nothing. */
export async function withStatusLine<T>(status: () => string, work: () => Promise<T>): Promise<T> {
  const { stderr } = process
  if (!stderr.isTTY || process.env.TERM === 'dumb') return work()
  const show = (text: string): boolean =>
    stderr.write(`\r${printable(text).slice(0, (stderr.columns || 80) - 1)}\x1b[K`)
  const timer = setInterval(() => show(status()), REDRAW_INTERVAL)
  show(status())
  try {
    return await work()
  } finally {
    clearInterval(timer)
    show('')
  }
}

export function progressBar(done: number, total: number, seconds: number): string {
  const bar = '#'.repeat(Math.floor((BAR_WIDTH * done) / total)).padEnd(BAR_WIDTH, '-')
  const left = Math.ceil((seconds / done) * (total - done))
  return `[${bar}] ${count(done)}/${count(total)}${done > 0 && seconds >= 1 ? `, about ${duration(left)} left` : ''}`
}
