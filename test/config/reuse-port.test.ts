import { expect, settingsOf, test } from '../support/fixtures.ts'

const [major, minor] = process.versions.node.split('.').map(Number)
const sharing = (address) => ({ listen: { address, reusePort: true } })

if (major < 22 || (major === 22 && minor < 12)) {
  test('reusePort is refused by a Node that would ignore it', () => {
    expect(() => settingsOf({ upstream: 'app', ...sharing(80) })).toThrow('listen.reusePort: needs Node 22.12 or later')
  })
} else if (process.platform === 'darwin') {
  test('reusePort is refused by macOS', async ({ start }) => {
    await expect(start(sharing('127.0.0.1:0'))).rejects.toThrow('ENOTSUP')
  })
} else {
  test('with reusePort, a second proxy binds the same port and takes over from the first', async ({
    start,
    backend,
  }) => {
    backend.serve('/a', { body: 'hello' })
    const first = await start(sharing('127.0.0.1:0'))
    const { host } = new URL(first.instance.addresses[0])
    await expect(start({ listen: host })).rejects.toThrow('already in use')
    const second = await start(sharing(host))
    expect(second.instance.addresses).toEqual(first.instance.addresses)
    await first.close()
    expect((await second.get('/a')).body).toBe('hello')
  })
}
