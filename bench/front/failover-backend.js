// Arguments: the port, and a file that gets a line for each POST.
import { openSync, writeSync } from 'node:fs'
import { createServer } from 'node:http'
import { listen } from '../../scripts/ports.js'

// Long enough that a kill always finds requests received but not answered, which are the ones a retry could repeat.
const DELAY_MS = 20

const [port, journalPath] = process.argv.slice(2)
const journal = openSync(journalPath, 'a')

const server = createServer((request, response) => {
  // Written at once, so that it outlives SIGKILL.
  if (request.method === 'POST') writeSync(journal, `${request.url}\n`)
  request.resume()
  setTimeout(() => response.setHeader('Cache-Control', 'no-store').end(request.url), DELAY_MS)
})
await listen(server, Number(port))
