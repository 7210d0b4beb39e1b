export function count(amount: number): string {
  return String(amount).replace(/\B(?=(?:\d{3})+$)/g, ',')
}

export function counted(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`
}

export function percent(ratio: number): string {
  return `${(ratio * 100).toFixed(1)}%`
}

const SIZE_UNITS = ['B', 'kB', 'MB', 'GB', 'TB']

/** A kilobyte is 1,024 bytes, as in the configuration. */
export function size(bytes: number): string {
  let [amount, unit] = [bytes, 0]
  for (; amount >= 1000 && unit < SIZE_UNITS.length - 1; unit++) amount /= 1024
  return `${rounded(amount)} ${SIZE_UNITS[unit]}`
}

const TIME_UNITS = [
  ['d', 86_400, 'h', 3600],
  ['h', 3600, 'min', 60],
  ['min', 60, 's', 1],
] as const

export function duration(seconds: number): string {
  if (seconds > 0 && seconds < 0.9995) return `${rounded(seconds * 1000)} ms`
  const whole = Math.round(seconds)
  for (const [name, length, lesserName, lesserLength] of TIME_UNITS) {
    if (whole < length) continue
    const rest = Math.floor((whole % length) / lesserLength)
    return `${count(Math.floor(whole / length))} ${name}${rest > 0 ? ` ${rest} ${lesserName}` : ''}`
  }
  return `${rounded(seconds)} s`
}

function rounded(amount: number): number {
  return Number(amount.toFixed(amount < 10 ? 1 : 0))
}
