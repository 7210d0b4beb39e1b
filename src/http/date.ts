const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']

const DAY_NAME = '(?:mon|tue|wed|thu|fri|sat|sun)'
const LONG_DAY_NAME = '(?:mon|tues|wednes|thurs|fri|satur|sun)day'
const MONTH = `(?<month>${MONTHS.join('|')})`
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)'

// RFC 9110 §5.6.7: IMF-fixdate, RFC 850 and asctime.
const FORMS = [
  `${DAY_NAME}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} gmt`,
  `${LONG_DAY_NAME}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} gmt`,
  `${DAY_NAME} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'))

type DateParts = Record<'day' | 'month' | 'year' | 'hour' | 'minute' | 'second', string>

/** Milliseconds since the epoch. `now` settles the century of a two-digit year. */
export function parseDate(text: string | undefined, now: number): number | undefined {
  if (text === undefined) return undefined
  for (const form of FORMS) {
    const parts = form.exec(text)?.groups as DateParts | undefined
    if (!parts) continue
    const date = new Date(0)
    const year = parts.year.length === 2 ? nearestYear(Number(parts.year), now) : Number(parts.year)
    date.setUTCFullYear(year, MONTHS.indexOf(parts.month.toLowerCase()), Number(parts.day))
    if (date.getUTCDate() !== Number(parts.day)) return undefined
    return date.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second))
  }
  return undefined
}

/** The latest year with these last two digits that is at most 50 years ahead. */
function nearestYear(digits: number, now: number): number {
  const limit = new Date(now).getUTCFullYear() + 50
  return limit - ((limit - digits) % 100)
}

export function formatDate(time: number): string {
  return new Date(time).toUTCString()
}
