import assert from 'node:assert/strict'
import { chromium } from 'playwright-core'
import { chromiumOptions } from '../../support/programs.js'
import { passwordOf } from '../users.js'

const ONLY_THE_SITE = '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'

const greetings = (page) => page.locator('#wp-admin-bar-my-account > a').allTextContents()

export const browserChecks = {
  async 'Chromium signs in and out'({ audience, origin }) {
    // This also spares the browser a long wait on a site that is broken.
    await audience.cached('/apples/')
    const browser = await chromium.launch(chromiumOptions(ONLY_THE_SITE))
    try {
      const [alice, stranger] = [await browser.newPage({ baseURL: origin }), await browser.newPage({ baseURL: origin })]
      await alice.goto('/apples/')
      assert.deepEqual(await greetings(alice), [])

      await alice.goto('/wp-login.php')
      // The form moves the focus by a timer, which would send the password into the wrong field.
      await alice.waitForSelector('#user_login:focus')
      await alice.fill('#user_login', 'Alice')
      await alice.fill('#user_pass', passwordOf('Alice'))
      await alice.click('#wp-submit')
      await alice.waitForURL('/wp-admin/')
      await alice.goto('/apples/')
      assert.deepEqual(await greetings(alice), ['Howdy, Alice'])

      await stranger.goto('/apples/')
      assert.deepEqual(await greetings(stranger), [])

      await alice.goto(await alice.getAttribute('#wp-admin-bar-logout a', 'href'))
      await alice.goto('/apples/')
      assert.deepEqual(await greetings(alice), [])
    } finally {
      await browser.close()
    }
  },
}
