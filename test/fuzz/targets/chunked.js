import { CHUNKED_HEAD } from '../../wire/framing.js'
import { arriving, checkRequests, parseRequests } from '../request-checks.js'
import { chunkedBody } from '../requests.js'

export const inputs = arriving(chunkedBody)

export const mutants = 2
export const words = [
  ...'\r\n \t:;="\\01fF-\0\xff',
  '\r\n',
  ';a',
  ';a="b"',
  '\\"',
  '1\r\na\r\n',
  '0\r\n\r\n',
  'a:b\r\n',
  'Content-Length: 1\r\n',
  'Transfer-Encoding: chunked\r\n',
]

/** The request behind the body shows where each parser thinks that the body ends. */
const framed = ({ text }) => `${CHUNKED_HEAD}${text}GET /next HTTP/1.1\r\nHost: h\r\n\r\n`

export const parse = (input) => parseRequests(framed(input), input)
export const check = (input) => checkRequests(framed(input), input)
