// The three HTTP dates (RFC 9110 §5.6.7), read by column and counted by hand. This uses neither Date nor Larder's code.

export const DAYS = ['Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday', 'Sunday']
export const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec']

const FORMS = DAYS.flatMap((day) => [
  `${day.slice(0, 3)}, 11 222 3333 44:55:66 GMT`,
  `${day}, 11-222-33 44:55:66 GMT`,
  `${day.slice(0, 3)} 222  1 44:55:66 3333`,
  `${day.slice(0, 3)} 222 11 44:55:66 3333`,
]).map((form) => form.toLowerCase())

/** The text under each digit of the form, if all the rest is the same. */
function columns(text, form) {
  if (text.length !== form.length) return undefined
  const found = ['', '', '', '', '', '']
  for (let at = 0; at < form.length; at++) {
    if (form[at] >= '1' && form[at] <= '6') found[form[at] - 1] += text[at]
    else if (form[at] !== text[at]) return undefined
  }
  return found
}

const isLeap = (year) => year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0)
const daysBefore = (year) => year * 365 + Math.ceil(year / 4) - Math.ceil(year / 100) + Math.ceil(year / 400)

/** Milliseconds since the epoch, or undefined. */
export function readDate(text, thisYear) {
  const lower = text.toLowerCase()
  const found = FORMS.map((form) => columns(lower, form)).find(Boolean)
  if (!found) return undefined
  const month = MONTHS.findIndex((name) => name.toLowerCase() === found[1])
  const numbers = found.toSpliced(1, 1)
  if (month < 0 || [...numbers.join('')].some((char) => char < '0' || char > '9')) return undefined
  let [day, year, hour, minute, second] = numbers.map(Number)
  if (found[2].length === 2) while (year + 100 <= thisYear + 50) year += 100
  const lengths = [31, isLeap(year) ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
  if (day < 1 || day > lengths[month] || hour > 23 || minute > 59 || second > 60) return undefined
  const days = lengths
    .slice(0, month)
    .reduce((sum, length) => sum + length, daysBefore(year) - daysBefore(1970) + day - 1)
  return (((days * 24 + hour) * 60 + minute) * 60 + second) * 1000
}
