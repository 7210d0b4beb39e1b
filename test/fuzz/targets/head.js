import { arriving, checkRequests, parseRequests } from '../request-checks.js'
import { pipeline } from '../requests.js'

export const inputs = arriving(pipeline)

export const mutants = 3
export const words = [
  ...'\r\n \t:;,"0/?@%#\0\x7f\xff',
  '\r\n',
  '\r\n\r\n',
  '\r\n ',
  'a:b\r\n',
  'http://',
  'Host: h\r\n',
  'Content-Length: 1\r\n',
  'Transfer-Encoding: chunked\r\n',
  'Connection: keep-alive\r\n',
  'Connection: close\r\n',
  'GET / HTTP/1.1\r\nHost: h\r\n\r\n',
]

export const parse = (input) => parseRequests(input.text, input)
export const check = (input) => checkRequests(input.text, input)
