import { Agent } from 'node:http'
import { ScriptError } from '../scripts/lifecycle.js'
import { request } from '../scripts/request.js'
import { BROWSER_FIELDS, bodyOf, uploadOf } from './resources.js'

export const CONNECTIONS = 64

export const isHit = (headers) => /^larder; hit\b/.test(headers['cache-status'])

/** Throws unless the answer is exactly the backend's. */
export function checkAnswer(path, { status, body }) {
  if (status !== 200) throw new ScriptError(`${path} was answered with status ${status}`)
  if (!body.equals(bodyOf(path))) throw new ScriptError(`${path} was answered with the wrong body`)
}

/** Fetches `path` and checks the answer. Returns whether it was a hit. */
export async function fetchChecked(url, path, agent) {
  const body = uploadOf(path)
  const answer = await request(url + path, { method: body ? 'POST' : 'GET', fields: BROWSER_FIELDS, body, agent })
  checkAnswer(path, answer)
  return isHit(answer.headers)
}

export async function forEachConcurrently(items, action) {
  const queue = items.values()
  const drain = async () => {
    for (const item of queue) await action(item)
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, drain))
}

/** Returns the paths that were not hits. It closes `agent`. */
export async function fetchAllChecked(url, paths, agent = new Agent({ keepAlive: true })) {
  const missed = []
  try {
    await forEachConcurrently(paths, async (path) => {
      if (!(await fetchChecked(url, path, agent))) missed.push(path)
    })
    return missed
  } finally {
    agent.destroy()
  }
}
