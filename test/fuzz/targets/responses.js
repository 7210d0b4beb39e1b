import { Duplex } from 'node:stream'
import fc from 'fast-check'
import { Client } from 'undici'
import { Failure } from '../../../dist/src/http/failure.js'
import { Repairer } from '../../../dist/src/upstream/repair/repairer.js'
import { agree } from '../agree.js'
import { responses } from '../responses.js'

export const inputs = fc
  .tuple(responses, fc.array(fc.noBias(fc.nat(99_999)), { maxLength: 4 }))
  .map(([response, cuts]) => ({ ...response, cuts }))

export const mutants = 3
export const words = [
  ...'\r\n \t:;,"\\01f-\0\x0b\x7f\xff',
  '\r\n',
  '\r\n\r\n',
  '\r\n ',
  '\r\n a',
  'a:b\r\n',
  ';a="b"',
  '1\r\na\r\n',
  '0\r\n\r\n',
  'Content-Length: 1\r\n',
  'Transfer-Encoding: chunked\r\n',
  'Connection: close\r\n',
  'Connection: upgrade\r\nUpgrade: a\r\n',
  'HTTP/1.1 100 Continue\r\n\r\n',
  'HTTP/1.1 200 OK\r\n\r\n',
]

/** What the repairer makes of a text that arrives cut at these offsets, and then ends. */
function repair(text, method, offsets = []) {
  const faults = []
  const repairer = new Repairer((fault) => faults.push(fault))
  const bytes = Buffer.from(text, 'latin1')
  let output = ''
  const heads = []
  repairer.expect({ method, heads })
  try {
    for (const [index, from] of [0, ...offsets].entries()) {
      const piece = bytes.subarray(from, offsets[index])
      if (piece.length > 0) output += repairer.read(piece).toString('latin1')
    }
    return { output: output + repairer.end(), head: heads.at(-1), fault: faults[0], spent: repairer.isSpent }
  } catch (error) {
    if (!(error instanceof Failure)) throw error
    return { refused: error.kind }
  }
}

const everyByte = (text) => Array.from({ length: text.length }, (_, index) => index)

export const parse = ({ text, method, cuts }) => repair(text, method, cuts.length === 1 ? everyByte(text) : [])

const pairsOf = (list) =>
  list
    .flatMap((name, i) =>
      i % 2 === 0
        ? [
            [
              name,
              list[i + 1]
                .split(/[ \t]+/)
                .filter(Boolean)
                .join(' '),
            ],
          ]
        : [],
    )
    .filter(([name]) => !/^(?:content-length|transfer-encoding)$/i.test(name))

/** As an attempt puts it together: the fields from the repairer, and the rest from undici. */
async function readRepaired({ output, head }, method) {
  const { meaning, error } = await readWithUndici(output, method)
  return { meaning: meaning && { ...meaning, fields: pairsOf(head.fields.list) }, error }
}

/** What undici reads in a text: `{ meaning }` if it is a whole response, and otherwise `{ error }`. */
function readWithUndici(text, method) {
  const socket = new Duplex({
    read() {},
    write(_chunk, _encoding, done) {
      setImmediate(() => [this.push(text, 'latin1'), setImmediate(() => this.push(null))])
      done()
    },
  })
  const connect = (_, done) => queueMicrotask(() => done(null, socket))
  const client = new Client('http://upstream', { connect, maxHeaderSize: 2 ** 20 })
  return new Promise((resolve) => {
    let meaning
    const onHeaders = (status, raw) => {
      meaning = { status, fields: pairsOf(raw.map((bytes) => bytes.toString('latin1'))), body: '' }
      if (status === 204 || status === 304) resolve({ meaning })
    }
    const onData = (chunk) => {
      meaning.body += chunk.toString('latin1')
    }
    const handler = { onConnect() {}, onHeaders, onData, onComplete: () => resolve({ meaning }) }
    client.dispatch({ method, path: '/' }, { ...handler, onError: (error) => resolve({ error }) })
  }).finally(() => client.destroy())
}

const VALID_HEAD = /^[\t -~\x80-\xff]*\r\n(?:[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*$/

export async function check({ text, method, cuts, written }) {
  const whole = repair(text, method)
  const offsets = cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b)
  agree('cuts change no verdict', repair(text, method, offsets).refused, whole.refused)
  const bytewise = repair(text, method, everyByte(text))
  agree('single bytes change no verdict', [bytewise.refused, bytewise.spent], [whole.refused, whole.spent])
  if (whole.refused) {
    agree('a response with one meaning is not refused', text === written.text, false)
    return false
  }

  const { meaning, error } = await readRepaired(whole, method)
  agree('single bytes change no meaning', (await readRepaired(bytewise, method)).meaning, meaning)
  if (text === written.text) agree('it keeps its meaning', meaning, written.meaning)
  // A response that has been cut off must stay cut off, and is all that undici may complain of.
  if (error?.name === 'HTTPParserError')
    agree('undici takes what has been repaired', /\((.*)\)/.exec(error.message)?.[1], 'Invalid EOF state')
  if (!meaning) return false
  const sent = `${whole.head.statusText}\r\n${whole.head.fields}`
  agree('a head can be sent on', VALID_HEAD.test(sent), true)
  agree('what has been repaired needs no repair', repair(whole.output, method).fault, undefined)
  const strict = await readWithUndici(text, method)
  // llhttp misses a `chunked` that has a tab or another line behind it, and takes the chunk lines for content.
  // It also takes a second CR for the end of the status line.
  if (strict.meaning && !/chunked(?!\r\n[^ \t])|\r\r/i.test(text))
    agree('what undici could read keeps its meaning', meaning, strict.meaning)
  return true
}
