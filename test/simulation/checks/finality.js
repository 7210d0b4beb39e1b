// Promise 2: once a write or a purge is answered, no new request gets what was fetched before it.

export function checkFinal(history, request) {
  const { id, page, fetch, process, verdict } = request
  for (const change of history.changes) {
    const isOlder = fetch.event < change.event && change.names(page, fetch.tags)
    if (!isOlder || !(change.acknowledged?.event < request.event)) continue
    if (change.soft && verdict.includes('detail=stale-')) continue
    if (change.isLost && change.instance !== process.instance) history.allow('a purge that died with its instance')
    else if (change.instance.slot !== process.instance.slot && !history.bindsAll(change, request.began))
      history.allow('an old response from another instance, within its second')
    else history.violate(2, `request ${id} got fetch ${fetch.id}, which is older than change ${change.id}`)
  }
}
