import type { PurgeRequest } from '../shapes.ts'
import * as api from './api.ts'
import { byId, chosen, html, onSubmit } from './dom.ts'
import { failure, state } from './parts.ts'

interface Kind {
  readonly label: string
  readonly example: string
  request(target: string): PurgeRequest
  describe(target: string): string
}

const KINDS = {
  url: {
    label: 'URL to purge',
    example: 'https://example.com/page',
    request: (url) => ({ urls: [api.fullUrl(url)] }),
    describe: (url) => url,
  },
  path: {
    label: 'Path to purge, with any query',
    example: 'https://example.com/search',
    request: (url) => ({ paths: [api.fullUrl(url)] }),
    describe: (url) => `${url} with any query`,
  },
  tag: {
    label: 'Tag to purge',
    example: 'product-7',
    request: (tag) => ({ tags: [tag] }),
    describe: (tag) => `everything tagged “${tag}”`,
  },
  prefix: {
    label: 'Prefix to purge, ending in a slash',
    example: 'https://example.com/news/',
    request: (prefix) => ({ prefixes: [api.fullUrl(prefix)] }),
    describe: (prefix) => `everything below ${prefix}`,
  },
  all: {
    label: 'The whole cache',
    example: 'Every URL on every host',
    request: () => ({ all: true }),
    describe: () => 'everything',
  },
} satisfies Record<string, Kind>

export function purgeForm(): void {
  const choice = byId('purge-kind')
  const target = byId<HTMLInputElement>('purge-target')
  const result = byId('purge-result')
  const dialog = byId<HTMLDialogElement>('confirm')
  const kind = (): Kind => KINDS[chosen(choice) as keyof typeof KINDS]

  function adapt(): void {
    byId('purge-label').textContent = kind().label
    target.placeholder = kind().example
    target.disabled = kind() === KINDS.all
    if (target.disabled) target.value = ''
  }

  async function send(): Promise<void> {
    const { request, describe } = kind()
    const name = target.value.trim()
    const soft = byId<HTMLInputElement>('purge-soft').checked
    const refetch = byId<HTMLInputElement>('purge-refetch').checked || undefined
    result.replaceChildren(state('idle', 'Purging'))
    try {
      const pending = (await api.purge({ ...request(name), soft, refetch })).state === 'pending'
      const caveat = pending ? '. This holds on this instance. The others follow when the store is back.' : ''
      const done = state(pending ? 'warn' : 'good', soft ? 'Marked stale' : 'Purged')
      result.replaceChildren(html('p', {}, done, ` ${describe(name)}${caveat}`))
    } catch (error) {
      result.replaceChildren(failure((error as Error).message))
    }
  }

  adapt()
  choice.addEventListener('change', adapt)
  onSubmit(byId('purge'), () => (kind() === KINDS.all ? dialog.showModal() : send()))
  byId('confirm-no').addEventListener('click', () => dialog.close())
  byId('confirm-yes').addEventListener('click', () => {
    dialog.close()
    send()
  })
}
