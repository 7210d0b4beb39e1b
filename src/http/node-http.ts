import { createRequire } from 'node:module'

// An import of node:http reads all of its getters, and on Node 24 those load Node's own copy of undici, which takes 8 MB.
const http: typeof import('node:http') = createRequire(import.meta.url)('node:http')

export const { Agent, createServer, request, STATUS_CODES } = http
