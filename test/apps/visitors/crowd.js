import assert from 'node:assert/strict'
import { seededRandom } from '../../soak/random.js'
import { USERS } from '../users.js'
import { assetsOf } from './html.js'

const VISITORS = 200
const VISITORS_PER_LOGIN_FORM = 33
const VISITORS_PER_SIGNED_IN_VIEW = 10

class Tally {
  hits = 0
  total = 0

  get ratio() {
    return this.hits / (this.total || 1)
  }

  /** A request that fails counts as a miss. */
  async count(request) {
    this.total++
    const response = await request
    if (response.hit) this.hits++
    return response
  }
}

/**
 * Sends strangers through the site one after another, with signed-in users in between. It counts every view of a
 * cacheable page by a stranger, and every asset, the first fetches too. A visitor who meets a fault leaves.
 */
export async function sendCrowd({ app, audience, upstream, seed }) {
  const [pages, assets, faults] = [new Tally(), new Tally(), []]
  const noting = (work) => work.catch((error) => void faults.push(error.message))
  const cacheable = Object.keys(app.pages)
  const uncacheable = Object.keys(app.uncacheablePages)
  const navigation = await app.navigation?.(upstream)

  async function loadAssets(visitor, page, loaded) {
    for (const { href } of assetsOf(page)) {
      if (loaded.has(href)) continue
      loaded.add(href)
      const { status } = await assets.count(visitor.open(href, { fields: { Accept: '*/*' } }))
      assert(status === 200, `${href} gave ${status}`)
    }
  }

  async function visit(random, opensLoginForm) {
    const visitor = audience.newcomer()
    const loaded = new Set()
    const anyPage = () => cacheable[random.skewed(cacheable.length)]
    const view = async (link, options) =>
      loadAssets(visitor, await pages.count(audience.view(visitor, link, options)), loaded)

    const [returns, acceptsAnalytics] = [random.chance(0.4), random.chance(0.8)]
    if (acceptsAnalytics && returns) visitor.runAnalytics()
    await view(random.chance(0.3) ? visitor.trackingLink(anyPage()) : anyPage())
    if (acceptsAnalytics && !returns) visitor.runAnalytics()
    // Most login forms leave a cookie, which these visitors then carry to every page.
    if (opensLoginForm) await visitor.open(app.login.path)
    if (random.chance(0.1)) await audience.view(visitor, random.pick(uncacheable))
    for (let left = random.between(1, 7); left > 0; left--) {
      if (navigation && random.chance(0.5)) await view(anyPage() + navigation.search, { fields: navigation.fields })
      else await view(anyPage())
    }
  }

  const users = []
  for (const user of USERS) users.push(await noting(audience.signIn(user)))
  for (let index = 0; index < VISITORS; index++) {
    const random = seededRandom(seed, `visit ${index}`)
    await noting(visit(random, (index + 1) % VISITORS_PER_LOGIN_FORM === 0))
    if (index % VISITORS_PER_SIGNED_IN_VIEW !== 0) continue
    for (const user of users.filter(Boolean)) await noting(audience.view(user, random.pick(cacheable)))
  }
  return { pages, assets, faults }
}
