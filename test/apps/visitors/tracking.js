// Above any timestamp, so that none is mistaken for a visitor's id.
const digits = (random) => random.between(5_000_000_000, 8_999_999_999)

/** As the scripts of Google, Meta and Hotjar would set them. */
export const analyticsCookies = (random) => [
  `_ga=GA1.1.${digits(random)}.${digits(random)}`,
  `_ga_X1Y2Z3W4V5=GS1.1.${digits(random)}.1.0`,
  `_gid=GA1.1.${digits(random)}`,
  ...(random.chance(0.5) ? [`_fbp=fb.1.${digits(random)}`, `_gcl_au=1.1.${digits(random)}`] : []),
  ...(random.chance(0.2) ? [`_hjSessionUser_1234567=${digits(random)}`] : []),
]

/** The query of a link in a newsletter or an advertisement, with an id that is this click's alone. */
export function trackingQuery(random) {
  const id = `click${digits(random)}${digits(random)}`
  const query = random.pick([
    `utm_source=newsletter&utm_medium=email&utm_campaign=winter&utm_content=${id}`,
    `utm_source=google&gclid=${id}`,
    `fbclid=${id}`,
  ])
  return { id, query }
}
