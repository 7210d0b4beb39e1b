const document = (root, entry, locations) => `<?xml version="1.0" encoding="UTF-8"?>
<${root} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">
${locations.map((location) => `<${entry}><loc>${location}</loc></${entry}>\n`).join('')}</${root}>
`

/** The first location is on line 3. */
export const urlset = (...locations) => document('urlset', 'url', locations)

export const index = (...locations) => document('sitemapindex', 'sitemap', locations)
