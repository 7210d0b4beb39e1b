import { Agent } from 'node:http'
import { ScriptError } from '../scripts/lifecycle.js'
import { request } from '../scripts/request.js'
import { BROWSER_FIELDS, bodyOf } from './resources.js'

export const CONNECTIONS = 64

export const isHit = (headers) => /^larder; hit\b/.test(headers['cache-status'])

/** Fetches `path` and throws unless the answer is exactly the backend's. Returns whether it was a hit. */
export async function fetchChecked(url, path, agent) {
  const { status, headers, body } = await request(url + path, { fields: BROWSER_FIELDS, agent })
  if (status !== 200) throw new ScriptError(`${path} was answered with status ${status}`)
  if (!body.equals(bodyOf(path))) throw new ScriptError(`${path} was answered with the wrong body`)
  return isHit(headers)
}

export async function forEachConcurrently(items, action) {
  const queue = items.values()
  const drain = async () => {
    for (const item of queue) await action(item)
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, drain))
}

/** Returns the paths that were not hits. */
export async function fetchAllChecked(url, paths) {
  const missed = []
  const agent = new Agent({ keepAlive: true })
  try {
    await forEachConcurrently(paths, async (path) => {
      if (!(await fetchChecked(url, path, agent))) missed.push(path)
    })
    return missed
  } finally {
    agent.destroy()
  }
}
