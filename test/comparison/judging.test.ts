import { describe, expect, test } from 'vitest'
import { listedCases, readCase, seededCases } from './cases.js'
import { readResponse } from './client.js'
import { differencesIn, kindsOf } from './differences.js'
import { EXPLAINED } from './explained.js'
import { judge, readManual } from './verdict.js'

// `npm run compare` is silent when all is well. These show that each of its checks can speak up.

describe('the client', () => {
  const OK = 'HTTP/1.1 200 OK\r\n'
  const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`

  test.for([
    [`${OK}Content-Length: 5\r\n\r\nhello`, true],
    [`HTTP/1.1 103 Hints\r\n\r\n${OK}\r\nhello`, true],
    [`${CHUNKED}2\r\nhe\r\n3\r\nllo\r\n0\r\nX-T: a\r\n\r\n`, true],
    [`${OK}Content-Length: 6\r\n\r\nhello`, false],
    [`${CHUNKED}5\r\nhello\r\n`, false],
    [`${CHUNKED}5\r\nhello\r\n0\r\n`, false],
  ])('reads %j as valid, and as whole: %s', ([text, whole]) => {
    expect(readResponse(text, 'GET', true)).toMatchObject({ status: 200, body: 'hello', whole, faults: [] })
  })

  test('takes a reset for a broken body', () => {
    expect(readResponse(`${OK}\r\nhello`, 'GET', false).whole).toBe(false)
  })

  test.for([
    'HTTP/1.1 200\r\n\r\n',
    'HTTP/1.1 200 O\0K\r\n\r\n',
    'HTTP/1.1 101 Switching\r\n\r\n',
    'HTTP/1.1 204 Empty\r\nContent-Length: 0\r\n\r\n',
    'HTTP/1.1 304 Same\r\n\r\nhello',
    ...['A : b', 'A: b\r\n c', 'A: b\nC: d', 'A: \x7f', 'Transfer-Encoding: gzip'].map(
      (line) => `${OK}${line}\r\n\r\n`,
    ),
    `${OK}Content-Length: 0\r\nContent-Length: 0\r\n\r\n`,
    `${OK}Content-Length: 4\r\n\r\nhello`,
    `${OK}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
    ...['5 \r\nhello\r\n', '4\r\nhello\r\n', '0\r\nA b\r\n\r\n', '0\r\n\r\nx'].map((body) => CHUNKED + body),
  ])('finds a fault in %j', (text) => {
    expect(readResponse(text, 'GET', true).faults).not.toEqual([])
  })
})

const SERVED = { served: true, shared: false, status: 200, body: 'hello', markers: ['1', 'a', '1'], faults: [] }
const observed = (...four) => four.map((outcome) => ({ outcomes: [{ ...SERVED, ...outcome }] }))
const SHARED = { shared: true }

test.for([
  [[{}, {}, {}, {}], []],
  [[{ faults: ['any'] }, {}, {}, {}], ['invalid']],
  [[{ served: false }, {}, {}, {}], ['refused']],
  [[{ served: false }, { served: false }, {}, {}], []],
  [[{ body: 'hell' }, {}, {}, {}], ['changed']],
  [[{ status: 203 }, {}, {}, {}], ['changed']],
  [[{ markers: ['1', 'a'] }, { markers: ['1', 'b', '1'] }, {}, {}], ['changed']],
  [[{ markers: ['1', 'c', '1'] }, { markers: ['1', 'b', '1'] }, {}, {}], []],
  [[SHARED, {}, {}, {}], ['shared']],
  [[SHARED, {}, {}, SHARED], []],
  [[{}, SHARED, SHARED, SHARED], ['unshared']],
])('Larder and its peers with %j differ as %j', ([four, kinds]) => {
  expect(kindsOf(observed(...four))).toEqual(kinds)
})

test('two differences in one case are both found, each without the parts that do not matter', async () => {
  const look = async ({ status, framing }) => observed({ served: !status && !framing }, {}, {}, {})
  const found = await differencesIn({ status: 'odd', field: 'harmless', framing: 'odd' }, look)
  expect(found.map(({ parts }) => parts)).toEqual([{ framing: 'odd' }, { status: 'odd' }])
})

test.for([
  [true, 'combined'],
  [false, 'shared'],
])('if Larder shares each oddity alone: %s, then sharing both is %s', async ([alone, kind]) => {
  const look = async ({ field, age }) =>
    observed({ shared: alone || Boolean(field) === Boolean(age) }, { shared: !field }, { shared: !age }, {})
  expect((await differencesIn({ field: 'odd', age: 'odd' }, look))[0].kind).toBe(kind)
})

test.for([
  ['as its tidy spelling', ({ age }) => age !== 'Age: 0', ['repaired', 'shared']],
  ['unlike its tidy spelling', ({ age }) => age !== 'Age: 900', ['shared']],
])('a sloppy response that only Larder shares, %s, is still reported', async ([, shares, kinds]) => {
  const look = async (parts) => observed({ shared: shares(parts) }, { shared: !parts.age }, {}, {})
  expect((await differencesIn({ age: 'Age : 900' }, look)).map(({ kind }) => kind)).toEqual(kinds)
})

describe('an explanation', () => {
  const explanation = { paragraph: 'Ages', kinds: ['shared', 'invalid'], needs: { age: /x/ }, allows: { date: /y/ } }
  const verdictOn = (kind, parts, manual = '**Ages** are') => judge([{ kind, parts }], [explanation], manual)

  test('covers the parts that it names', () => {
    expect(verdictOn('shared', { age: 'x', date: 'y' })).toMatchObject({
      unexplained: [],
      obsolete: [],
      undocumented: [],
    })
  })

  test.for([
    ['refused', { age: 'x' }],
    ['invalid', { age: 'x' }],
    ['shared', { age: 'z' }],
    ['shared', { date: 'y' }],
    ['shared', { age: 'x', vary: 'z' }],
  ])('does not cover %s %j, and is then obsolete', ([kind, parts]) => {
    expect(verdictOn(kind, parts)).toMatchObject({ unexplained: [{ parts }], obsolete: [explanation] })
  })

  test('needs its paragraph in the manual', () => {
    expect(verdictOn('shared', { age: 'x' }, 'Ages').undocumented).toHaveLength(1)
    expect(judge([], EXPLAINED, readManual()).undocumented).toEqual([])
  })
})

test('a seed fixes the cases', () => {
  expect(seededCases(7, 50)).toEqual(seededCases(7, 50))
  expect(seededCases(7, 50)).not.toEqual(seededCases(8, 50))
})

test('--try takes what a report prints, and nothing else', () => {
  for (const parts of listedCases()) expect(readCase(JSON.stringify(parts))).toEqual(parts)
  for (const wrong of ['{', '[]', 'null', '{"feild":""}', '{"field":1}']) expect(() => readCase(wrong)).toThrow('--try')
})
