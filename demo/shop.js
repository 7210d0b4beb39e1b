// The part of the demo's site that its simulated visitors use. Each page takes about `ms` to make.

const page = (ms, size, headers) => ({ ms, size, headers })

/** Every one of these is slow, and has its own reason for not being cached. */
const UNCACHEABLE = new Map([
  ['/shop/recommendations', page(1200, 9000, { 'Cache-Control': 'max-age=300', 'Set-Cookie': 'visit=1; Path=/shop' })],
  ['/shop/search', page(850, 30_000, {})],
  ['/shop/basket', page(350, 6000, { 'Cache-Control': 'private' })],
  ['/shop/stock.json', page(250, 2000, { 'Cache-Control': 'no-store' })],
  ['/shop/feed.xml', page(900, 60_000, { 'Cache-Control': 'max-age=600', Vary: '*' })],
  // Its visitors bring a cookie.
  ['/shop/offers', page(600, 20_000, { 'Cache-Control': 'max-age=120' })],
])

export function shopPage(path) {
  if (path === '/shop/') return page(700, 40_000, { 'Cache-Control': 'max-age=4' })
  if (path === '/shop/app.js') return page(40, 180_000, { 'Cache-Control': 'max-age=86400' })
  const id = /^\/shop\/products\/(\d{1,4})$/.exec(path)?.[1]
  if (id === undefined) return UNCACHEABLE.get(path)
  const lifetime = `max-age=${20 + (id % 40)}, stale-while-revalidate=60`
  return page(220, 16_000 + id * 100, { 'Cache-Control': lifetime, 'Surrogate-Key': `products product-${id}` })
}
