import { test as fleet } from '../fleet/site.ts'
import { expect } from '../support/fixtures.ts'
import { test } from './site.ts'

const BLOG = { maxAge: null, headers: { 'X-Pingback': 'http://site.test/xmlrpc.php' } }

test('suggest gives each setting with its gain and risk, and stats and explain show the hints', async ({
  site,
  backend,
}) => {
  backend.serve('/a', BLOG)
  const proxy = await site()
  const output = async (...args) => (await proxy.run(...args).exited).stdout
  expect(await output('suggest')).toMatch(/^No request has reached the backend/)
  for (const id of [1, 2, 3]) await proxy.get(`/a?utm_id=${id}`)
  await proxy.send('PURGE', '/a')

  const [suggest, json, stats, explain] = await Promise.all(
    [['suggest'], ['suggest', '--json'], ['stats'], ['explain', '/a']].map((args) => output(...args)),
  )
  expect(suggest).toMatch(/1\. The backend looks like WordPress.*Gain +about .* in 2 requests\n +Risk +Anonymous/s)
  expect(suggest).toContain("export default {\n  preset: 'wordpress',\n  purge: { allow: ['127.0.0.1'] },\n}")
  expect(suggest).toContain('--preset wordpress --purge-allow 127.0.0.1')
  expect(JSON.parse(json)).toEqual(await proxy.api.suggest())
  for (const report of [stats, explain])
    expect(report).toMatch(/Refused purges: .*127.0.0.1\n.*Query parameters: .*2 requests +utm_id\n/s)
})

test('suggest says first that the backend is down', async ({ site, backend }) => {
  const proxy = await site()
  await backend.close()
  for (const page of [1, 2, 3, 4, 5]) await proxy.get(`/${page}`)
  expect((await proxy.run('suggest').exited).stdout.split('\n')[0]).toBe(`DOWN: ${backend.url}/`)
})

fleet('with workers, the clues add up and the preset is named once', async ({ site, backend }) => {
  backend.serve('*', BLOG)
  const { proxy, admin, running } = await site({ workers: 2 })
  for (let page = 0; page < 6; page++) await proxy.get(`/${page}`)
  const hints = async () => JSON.parse((await admin.get('/stats')).body).hints
  await expect.poll(hints).toMatchObject([{ name: 'wordpress', requests: 6 }])
  running.child.kill()
  expect((await running.exited).stdout.match(/a preset fits/g)).toHaveLength(1)
})
