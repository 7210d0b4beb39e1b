// Promise 1: one user's response never reaches another, and neither does one user's failure or long wait.

/** The promised second, and some trips to the store. */
export const LONGEST_WAIT = 1250

export function checkOwn(history, request) {
  const { id, user, page, status, fetch, began } = request
  if (fetch?.owner !== undefined && fetch.owner !== user)
    return history.violate(1, `request ${id} by ${user} got the page of ${fetch.owner}`)
  if (status < 500) return
  const failed = history.fetches.filter(
    (other) => other.page === page && (fetch ? other === fetch : other.answered === undefined && other.ended >= began),
  )
  if (failed.length === 0) history.violate(5, `request ${id} got a ${status}, though no fetch has failed`)
  else if (!failed.some((other) => other.user === user))
    history.violate(1, `request ${id} by ${user} got the failure of ${failed[0].user}`)
}

/** For a request that came `LONGEST_WAIT` ago. */
export function checkWait(history, request) {
  const { id, user, page, began } = request
  if (request.how || request.status) return
  const fetches = history.fetches.filter((fetch) => fetch.page === page && fetch.method === 'GET')
  const awaited = fetches.find((fetch) => fetch.user !== user && !fetch.answered && !fetch.ended)
  if (!awaited || fetches.some((fetch) => fetch.user === user && !(fetch.ended < began))) return
  if (fetches.some(({ status, owner }) => status < 500 && (!owner || page.vary)))
    return history.allow('a long wait for a key that is known to be shareable')
  if (history.plan.places === 1) return history.allow('a wait in the upstream queue')
  if (history.requests.some((other) => other.page === page && other.user === user && other.process.dead))
    return history.allow("a wait for the same user's lease, whose holder has died")
  if (history.wasDisturbedSince(began)) return history.allow('a long wait while store calls time out')
  history.violate(1, `request ${id} by ${user} still waits for fetch ${awaited.id} by ${awaited.user}`)
}
