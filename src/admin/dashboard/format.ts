const NONE = '–'

const digits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 })
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 })
const tenths = new Intl.NumberFormat('en', { maximumFractionDigits: 1 })

export const count = (value: number): string => (value < 1e6 ? value.toLocaleString('en') : compact.format(value))

export const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`

export function percent(share: number | null): string {
  return share === null ? NONE : `${tenths.format(share * 100)}%`
}

export function rate(perSecond: number | null): string {
  if (perSecond === null) return NONE
  if (perSecond > 0 && perSecond < 0.05) return '<0.1/s'
  return `${(perSecond < 100 ? tenths : compact).format(perSecond)}/s`
}

export function size(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB']
  // Steps of 1024, as in the configuration, so that a limit reads as it was written.
  let step = 0
  while (bytes / 1024 ** step >= 999.5 && step < units.length - 1) step++
  return `${digits.format(bytes / 1024 ** step)} ${units[step]}`
}

export function duration(seconds: number | null): string {
  if (seconds === null) return NONE
  if (seconds === 0) return '0 s'
  if (seconds < 0.0009995) return `${Math.round(seconds * 1e6)} µs`
  if (seconds < 0.9995) return `${digits.format(seconds * 1000)} ms`
  if (seconds < 59.95) return `${tenths.format(seconds)} s`
  const whole = Math.round(seconds)
  if (whole < 3600) return inTwoUnits(whole, 60, 'min', 's')
  if (whole < 86_400) return inTwoUnits(Math.floor(whole / 60), 60, 'h', 'min')
  return inTwoUnits(Math.floor(whole / 3600), 24, 'd', 'h')
}

function inTwoUnits(amount: number, base: number, large: string, small: string): string {
  const rest = amount % base
  return `${count(Math.floor(amount / base))} ${large}${rest ? ` ${rest} ${small}` : ''}`
}

export const clockTime = (seconds: number): string => new Date(seconds * 1000).toLocaleTimeString('en-GB')
