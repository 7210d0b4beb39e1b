import { Agent } from 'node:http'
import { ScriptError } from '../scripts/lifecycle.js'
import { request } from '../scripts/request.js'
import { BROWSER_FIELDS, bodyOf } from './resources.js'

export const CONNECTIONS = 64

/** Fetches `path` and throws unless the answer is exactly the backend's. */
export async function fetchChecked(url, path, agent) {
  const { status, body } = await request(url + path, { fields: BROWSER_FIELDS, agent })
  if (status !== 200) throw new ScriptError(`${path} was answered with status ${status}`)
  if (!body.equals(bodyOf(path))) throw new ScriptError(`${path} was answered with the wrong body`)
}

export async function forEachConcurrently(items, action) {
  const queue = items.values()
  const drain = async () => {
    for (const item of queue) await action(item)
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, drain))
}

export async function fetchAllChecked(url, paths) {
  const agent = new Agent({ keepAlive: true })
  try {
    await forEachConcurrently(paths, (path) => fetchChecked(url, path, agent))
  } finally {
    agent.destroy()
  }
}
