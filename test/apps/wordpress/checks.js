import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { assertHides, assertShows } from '../checks.js'

/** The preset's two minutes, and its window for stale responses. */
const LONGEST_DELAY_SECONDS = 130

/** Signs in, and returns a function that saves a post as the block editor does. */
async function openEditor(audience) {
  const editor = await audience.signIn('Alice')
  const nonce = await editor.open('/wp-admin/admin-ajax.php?action=rest-nonce')
  const fields = { 'X-WP-Nonce': nonce.text, 'Content-Type': 'application/json' }
  async function save({ id = '', ...post }) {
    const saved = await editor.open(`/wp-json/wp/v2/posts/${id}`, {
      method: 'POST',
      fields,
      body: JSON.stringify(post),
    })
    assert(saved.status < 300, `Saving a post gave ${saved.status}`)
    return JSON.parse(saved.text).id
  }
  return { editor, fields, save }
}

function newPost(status) {
  const slug = `post-${randomUUID()}`
  return { slug, status, title: slug, content: `The text of ${slug}` }
}

export const checks = {
  async 'a post with a password opens only to those who gave it'({ audience, proxy }) {
    const reader = audience.stranger()
    await audience.cached('/locked/')
    const unlocked = await reader.submit(await reader.open('/locked/'), { post_password: 'open-sesame' })
    assertShows(unlocked, 'The family recipe')
    await proxy.emptyCache()
    assertShows(await reader.open('/locked/'), 'The family recipe')
    assertHides(await audience.stranger().open('/locked/'), 'The family recipe')
  },

  async "a commenter's name and pending comment are shown to nobody else"({ audience, proxy }) {
    const [remembered, forgotten] = [audience.stranger(), audience.stranger()]
    const forms = [await remembered.open('/eggs/'), await forgotten.open('/eggs/')]
    const [first, second] = [randomUUID(), randomUUID()].map((id) => ({
      comment: `Comment ${id}`,
      author: `Author-${id}`,
      email: `${id}@example.test`,
    }))
    assertShows(await remembered.submit(forms[0], { ...first, 'wp-comment-cookies-consent': 'yes' }), first.comment)
    assertShows(await forgotten.submit(forms[1], second), second.comment)
    await proxy.emptyCache()
    assertShows(await remembered.open('/eggs/'), first.comment)
    const page = await audience.stranger().open('/eggs/')
    for (const text of [first, second].flatMap(Object.values)) assertHides(page, text)
  },

  async 'a draft reaches no stranger'({ audience }) {
    const { editor, fields, save } = await openEditor(audience)
    const draft = newPost('draft')
    const id = await save(draft)
    for (const link of [`/?p=${id}&preview=true`, `/?p=${id}`, `/wp-json/wp/v2/posts/${id}`]) {
      assertShows(await editor.open(link, { fields }), draft.content)
      assertHides(await audience.stranger().open(link), draft.content)
    }
  },

  // These come last, because Larder's clock stays ahead of WordPress's.
  async "a new post shows within the preset's lifetime"({ audience, proxy }) {
    const { save } = await openEditor(audience)
    const post = newPost('publish')
    const links = ['/', '/feed/', `/${post.slug}/`]
    await audience.cached('/')
    for (const link of links) await audience.stranger().open(link)
    await save(post)
    await proxy.skipSeconds(LONGEST_DELAY_SECONDS)
    for (const link of links) assertShows(await audience.stranger().open(link), post.content)
  },

  async "a withdrawn post disappears within the preset's lifetime"({ audience, proxy }) {
    const { save } = await openEditor(audience)
    const post = newPost('publish')
    const links = ['/', `/${post.slug}/`, '/feed/']
    const id = await save(post)
    // The feed's validators come from the latest post, so they stay the same when an earlier one goes.
    await save(newPost('publish'))
    await audience.cached(`/${post.slug}/`)
    for (const link of links) assertShows(await audience.stranger().open(link), post.content)
    await save({ id, status: 'draft' })
    await proxy.skipSeconds(LONGEST_DELAY_SECONDS)
    for (const link of links) assertHides(await audience.stranger().open(link), post.content)
  },
}
