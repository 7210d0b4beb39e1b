import * as api from './api.ts'
import { byId, onSubmit } from './dom.ts'
import { evidence, verdict } from './explanation.ts'
import { failure } from './parts.ts'

/** Returns a function that explains a URL as if it had been typed, and takes the reader to the answer. */
export function explainForm(): (url: string) => Promise<void> {
  const url = byId<HTMLInputElement>('explain-url')
  const headers = byId<HTMLTextAreaElement>('explain-headers')
  const options = byId<HTMLDetailsElement>('explain-options')
  let asked = 0

  async function ask(): Promise<void> {
    const turn = ++asked
    // Headers that are folded away would change the answer unseen.
    const lines = options.open ? headers.value.split('\n').map((line) => line.trim()) : []
    const [short, long] = await api.explain(api.fullUrl(url.value.trim()), lines.filter(Boolean)).then(
      (explanation) => [verdict(explanation), evidence(explanation)] as const,
      (error: Error) => [[failure(error.message)], []] as const,
    )
    if (turn !== asked) return
    byId('verdict').replaceChildren(...short)
    byId('evidence').replaceChildren(...long)
  }

  onSubmit(byId('explain'), ask)
  return async (wanted) => {
    url.value = wanted
    await ask()
    byId('explanation').focus({ preventScroll: true })
    byId('verdict').scrollIntoView({ block: 'nearest' })
  }
}
