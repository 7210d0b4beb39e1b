import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { request } from '../scripts/request.js'

/** Requests a second. The rate swells and ebbs by a third of this. */
const RATE = 30
const WAVE_SECONDS = 50
const MOST_IN_FLIGHT = 32
const PRODUCTS = 40

/** A few products are far more popular than the rest. */
const product = () => `/shop/products/${Math.floor(PRODUCTS ** Math.random())}`

/** Each with its share of the traffic. None is among the URLs that the user is told to try, which must start cold. */
const VISITS = [
  { weight: 58, path: product },
  { weight: 18, path: () => '/shop/' },
  { weight: 14, path: () => '/shop/app.js' },
  { weight: 2.5, path: () => '/shop/recommendations' },
  { weight: 2, path: () => '/shop/search?q=marmalade' },
  { weight: 1.5, path: () => '/shop/offers', fields: [['Cookie', 'consent=yes']] },
  { weight: 1.5, path: () => '/shop/basket' },
  { weight: 2, path: () => '/shop/stock.json' },
  { weight: 0.5, path: () => '/shop/feed.xml' },
]

function pickVisit() {
  let ticket = Math.random() * VISITS.reduce((sum, { weight }) => sum + weight, 0)
  for (const visit of VISITS) {
    ticket -= visit.weight
    if (ticket < 0) return visit
  }
  return VISITS[0]
}

/** Browses the shop at `url` until the script ends. */
export async function sendVisitors(url) {
  const agent = new Agent({ keepAlive: true })
  let inFlight = 0
  for (;;) {
    const wave = Math.sin((2 * Math.PI * performance.now()) / 1000 / WAVE_SECONDS)
    await sleep(1000 / (RATE * (1 + wave / 3)))
    if (inFlight >= MOST_IN_FLIGHT) continue
    const { path, fields } = pickVisit()
    inFlight++
    // A request fails when Larder stops, and that has its own message.
    request(`${url}${path()}`, { fields, agent })
      .catch(() => {})
      .finally(() => inFlight--)
  }
}
