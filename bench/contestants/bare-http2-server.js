// Answers with the backend's bodies and the fields of a hit, from memory and without any rule of caching.

import { readFileSync } from 'node:fs'
import { createSecureServer } from 'node:http2'
import { LOOPBACK } from '../../scripts/ports.js'
import { bodyOf } from '../resources.js'

const [port, cert, key] = process.argv.slice(2)
const FIELDS = {
  ':status': 200,
  date: new Date().toUTCString(),
  'content-type': 'text/html',
  'cache-control': 'public, max-age=86400',
  age: '1',
  'cache-status': 'larder; hit; ttl=86399',
}
const responses = new Map()

function responseTo(path) {
  if (!responses.has(path)) {
    const body = bodyOf(path)
    responses.set(path, { fields: { ...FIELDS, 'content-length': body.length }, body })
  }
  return responses.get(path)
}

createSecureServer({ cert: readFileSync(cert), key: readFileSync(key), noDelay: true })
  .on('stream', (stream, headers) => {
    const { fields, body } = responseTo(headers[':path'])
    stream.respond(fields)
    stream.end(body)
  })
  .listen(Number(port), LOOPBACK)
