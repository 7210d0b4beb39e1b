// Promise 5: whole bytes or a visible failure. And no request hangs.

/** Longer than a dead holder's lease and the slowest fetch together. */
const HANGS_AFTER = 6000

export function checkWhole(history, request, body) {
  const { id, method, how, status, fetch, page, variant, length } = request
  if (method !== 'GET') return
  if (how === 'broken off' && fetch?.isWhole !== false)
    history.violate(5, `request ${id} was broken off, though its fetch was not`)
  if (how !== 'complete' || status >= 500) return
  const isRight = status === 200 && fetch.page === page && fetch.variant === variant && body === fetch.body
  if (!isRight || (length ?? body.length) !== body.length)
    history.violate(5, `request ${id} for ${page.path} ${variant} got a ${status} with "${body}"`)
}

export function checkProgress(history) {
  const [oldest] = history.open
  if (oldest && history.now - Math.max(oldest.began, history.lastWork) > HANGS_AFTER)
    history.violate(5, `request ${oldest.id} hangs`)
}
