import { byId, onSubmit } from './dom.ts'
import { token } from './token.ts'

const form = byId('sign-in')
const board = byId('board')
const field = byId<HTMLInputElement>('token')

export function onSignIn(retry: () => void): void {
  onSubmit(form, () => {
    token.set(field.value.trim())
    byId('sign-in-error').textContent = ''
    retry()
  })
  byId('sign-out').addEventListener('click', () => {
    token.set(null)
    location.reload()
  })
}

export function askForToken(): void {
  byId('sign-in-error').textContent = token.get() === null ? '' : 'Larder did not accept that token.'
  token.set(null)
  show(false)
  field.focus()
  field.select()
}

export function admit(): void {
  if (!board.hidden) return
  const typed = !form.hidden
  field.value = ''
  show(true)
  if (typed) board.focus({ preventScroll: true })
}

function show(admitted: boolean): void {
  form.hidden = admitted
  for (const id of ['board', 'instance', 'pause']) byId(id).hidden = !admitted
  byId('sign-out').hidden = token.get() === null
}
