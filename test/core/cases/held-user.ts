import { setTimeout as delay } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { signal } from '../../support/backend.ts'
import { listOf, unlessStuck } from '../deployment.ts'

const ALICE = 'user=alice'
const OTHERS = listOf(10, (index) => `user=${index}`)

const privately = (body) => ({ body, headers: { 'Cache-Control': 'private' } })
const bodiesOf = async (answers) => (await Promise.all(answers)).map(({ body }) => body)
const othersAsk = (site, path, field = 'cookie') => bodiesOf(OTHERS.map((user) => site.get(path, { [field]: user })))

export function heldUser(site) {
  /** Alice's request is held at the backend, which answers any other user at once. `end` settles hers. */
  async function holdAlice(path, field = 'cookie') {
    const { backend } = site
    const ending = signal()
    backend.handle(path, async ({ headers }, response) => {
      if (headers[field] === ALICE) (await ending)(response)
      else backend.respond(response, privately(headers[field]))
    })
    const answer = site.get(path, { [field]: ALICE })
    answer.catch(() => {})
    await backend.reached(path, 1)
    const end = (how) => {
      ending.fire(how)
      return answer
    }
    return { answer, end, release: () => end((response) => backend.respond(response, privately(ALICE))) }
  }

  test.for(['cookie', 'authorization'])('users with another %s are answered while the first is held', async (field) => {
    const alice = await holdAlice(`/held/${field}`, field)
    expect(await unlessStuck(othersAsk(site, `/held/${field}`, field))).toEqual(OTHERS)
    expect((await alice.release()).body).toBe(ALICE)
  })

  test('anonymous clients behind a held user share one fetch of their own', async () => {
    const { backend } = site
    const alice = await holdAlice('/held/anonymous')
    const shared = backend.hold('/held/anonymous', { body: 'for all' })
    const crowd = bodiesOf(listOf(10, () => site.get('/held/anonymous')))
    await unlessStuck(Promise.race([shared.received, crowd]))
    // They stop waiting for Alice one after another. Any that went alone would reach the backend meanwhile.
    await delay(300)
    await shared.release()
    expect(await unlessStuck(crowd)).toEqual(Array(10).fill('for all'))
    expect(backend.count('/held/anonymous')).toBe(2)
    expect((await alice.release()).body).toBe(ALICE)
  })

  test("one user's timeout is not handed to the others", async () => {
    const alice = await holdAlice('/impatient/held')
    expect(await othersAsk(site, '/impatient/held')).toEqual(OTHERS)
    expect((await alice.answer).status).toBe(504)
  })

  test("one user's broken connection is not handed to the others", async () => {
    const alice = await holdAlice('/held/broken')
    const others = othersAsk(site, '/held/broken')
    await site.arrived()
    expect((await alice.end((response) => response.destroy())).status).toBe(502)
    expect(await others).toEqual(OTHERS)
  })
}

export function publicPage(site) {
  test('users share one slow fetch of a page that is known to be public', async () => {
    const { backend } = site
    const page = (body, lifetime) => ({ body, headers: { 'Cache-Control': `public, max-age=${lifetime}` } })
    backend.serve('/held/public', page('old', 2))
    await site.get('/held/public')
    await delay(2100)

    backend.serve('/held/public', page('fetched again', 60))
    const held = backend.hold('/held/public', page('new', 60))
    const alice = site.get('/held/public', { Cookie: ALICE })
    await held.received
    const others = othersAsk(site, '/held/public')
    await site.arrived()
    // Longer than they would wait for a page of which nothing is known.
    await delay(1300)
    await held.release()
    expect([(await alice).body, ...(await others)]).toEqual(Array(11).fill('new'))
    expect(backend.count('/held/public')).toBe(2)
  })
}
