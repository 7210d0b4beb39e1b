// Makes Node's TCP handles look as they might in a version that has changed them.
const { createServer } = require('node:net')

const server = createServer().listen({ port: 0, host: '127.0.0.1', exclusive: true }, () => {
  Object.defineProperty(Object.getPrototypeOf(server._handle), 'open', { value: undefined })
  server.close()
})
