import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { assertShows } from '../checks.js'

async function editByForm(editor, title, text) {
  const form = await editor.open(`/index.php?title=${encodeURIComponent(title)}&action=edit`)
  assertShows(await editor.submit(form, { wpTextbox1: text, wpSave: 'Save' }), text)
}

/** The form redirects to the article, which alone invalidates it. After this kind of edit, only the PURGE does. */
async function editByApi(editor, title, text) {
  const { query } = JSON.parse((await editor.open('/api.php?action=query&meta=tokens&format=json')).text)
  const body = `${new URLSearchParams({ action: 'edit', format: 'json', title, text, token: query.tokens.csrftoken })}`
  const fields = { 'Content-Type': 'application/x-www-form-urlencoded' }
  const answer = await editor.open('/api.php', { method: 'POST', fields, body })
  assert(JSON.parse(answer.text).edit?.result === 'Success', `The edit was refused: ${answer.text}`)
}

async function assertEditShows({ audience, editor, edit, title, links }) {
  for (const link of links) await audience.cached(link)
  const text = `Revision ${randomUUID()}`
  await edit(editor, title, text)
  for (const link of links) assertShows(await audience.stranger().open(link), text)
}

const FIGS = { title: 'Figs', links: ['/wiki/Figs', '/wiki/Figs?utm_source=newsletter'] }

export const checks = {
  async 'an edit in the form shows at once'({ audience }) {
    for (const editor of [await audience.signIn('Alice'), audience.stranger()]) {
      await assertEditShows({ audience, editor, edit: editByForm, ...FIGS })
    }
  },

  async 'an edit through the API shows at once'({ audience }) {
    await assertEditShows({ audience, editor: await audience.signIn('Alice'), edit: editByApi, ...FIGS })
  },

  async 'an edit shows at once in other percent-encodings of the title'({ audience }) {
    const links = ['/wiki/Cr%C3%A8me_(food)', '/wiki/Cr%C3%A8me_%28food%29', '/wiki/Cr%c3%a8me_(food)']
    const editor = await audience.signIn('Bob')
    await assertEditShows({ audience, editor, edit: editByApi, title: 'Crème (food)', links })
  },
}
