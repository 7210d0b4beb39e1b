import assert from 'node:assert/strict'
import { passwordOf, USERS } from './users.js'

const allPages = (app) => Object.keys({ ...app.pages, ...app.uncacheablePages })

export async function signInAll(audience) {
  const users = []
  for (const user of USERS) users.push(await audience.signIn(user))
  return users
}

export function assertShows(page, text) {
  assert(page.text.includes(text), `${page.url} (${page.status}) does not show "${text}"`)
}

export function assertHides(page, text) {
  assert(!page.text.includes(text), `${page.url} shows "${text}" (${page.headers['cache-status']})`)
}

/** What must hold of every application. Each check starts with an empty cache. */
export const COMMON_CHECKS = {
  async 'a page first opened by a user reaches nobody else'({ app, audience }) {
    const visitors = [...(await signInAll(audience)), audience.stranger(), audience.newcomer('chrome')]
    for (const path of allPages(app)) {
      for (const visitor of visitors) await audience.view(visitor, path)
    }
  },

  async 'users never get the anonymous copy'({ app, audience }) {
    const users = await signInAll(audience)
    for (const path of allPages(app)) {
      for (const visitor of [audience.newcomer('chrome'), ...users]) await audience.view(visitor, path)
    }
  },

  async 'a page behind the login reaches no stranger'({ app, audience }) {
    const { path, text } = app.protectedPage
    for (const user of await signInAll(audience)) {
      assertHides(await audience.stranger().open(path), text)
      assertShows(await user.open(path), text)
      assertHides(await audience.newcomer('chrome').open(path), text)
    }
  },

  async 'two login forms work when both are opened first'({ app, audience }) {
    const { path, fields } = app.login
    const opened = []
    for (const user of USERS) {
      const visitor = audience.newcomer('chrome', user)
      opened.push({ visitor, form: await visitor.open(path) })
    }
    for (const { visitor, form } of opened) {
      const page = await visitor.submit(form, fields(visitor.name, passwordOf(visitor.name)))
      assert(app.userOf(page) === visitor.name, `${visitor.name} could not sign in: ${page.url} gave ${page.status}`)
    }
  },

  async "a redirect keeps each visitor's own tracking parameters"({ app, audience }) {
    const { from, to } = app.redirect
    for (const tracked of [true, true, false, true, true]) {
      const visitor = audience.stranger()
      const link = tracked ? visitor.trackingLink(from) : from
      const { status, url } = await visitor.open(link)
      const expected = new URL(link.replace(from, to), url)
      // An application may reorder them.
      for (const { searchParams } of [url, expected]) searchParams.sort()
      assert(status === 200 && url.href === expected.href, `${link} led to ${url} (${status})`)
    }
  },
}

/** For a form with a CSRF token and a `message` field, which is answered by a redirect and a message shown once. */
export const messageFormChecks = (path) => ({
  async 'forms opened side by side all work, and only the sender is thanked'({ audience }) {
    const senders = [audience.newcomer('chrome'), audience.stranger(), ...(await signInAll(audience))]
    const tabs = []
    // Each opens it twice: a second form must not spoil the first one's token.
    for (const sender of [...senders, ...senders]) tabs.push({ sender, form: await sender.open(path) })
    for (const { sender, form } of tabs) {
      const message = `the note of ${sender.name}`
      assertShows(await sender.submit(form, { message }), `Thank you for ${message}`)
      assertHides(await audience.view(audience.stranger(), '/'), 'Thank you')
      assertHides(await audience.view(sender, '/'), 'Thank you')
    }
  },
})
