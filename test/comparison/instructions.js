/** Each value as a field line. An array is one line for each of its items. */
const lines = (name, values) =>
  values.map((value) =>
    [value]
      .flat()
      .map((one) => `${name}: ${one}`)
      .join('\r\n'),
  )

/** The ways to get the line itself wrong. */
const sloppyLines = (name, value) => [
  ...[' : ', '\t: ', ':', ':\t', ':\r\n ', ' ', ':: ', '\0: ', '\xa0: '].map((colon) => name + colon + value),
  ...[name.toUpperCase(), name.toLowerCase(), ` ${name}`].map((spelt) => `${spelt}: ${value}`),
  ...['\0', '\x01', '\r', '\xa0'].map((byte) => `${name}: ${value}${byte}`),
  `${name}: ${value}\r\nConnection: ${name}`,
]

// No lifetime ends within a few seconds, where the result would depend on the machine's speed.
const SECONDS = [
  ...['0', '600', '00', '0600', '"0"', '"600"', "'600'", '-1', '-600', '+600', '600.5', '0.0', '6e2', '0x600', '600s'],
  ...['', 'x', '600 600', '2147483648', '4294967296', '9'.repeat(25)],
]

const lifetimes = (name) => [
  ...SECONDS.map((seconds) => `${name}=${seconds}`),
  ...['0', '600'].flatMap((seconds) => [' = ', ' =', '= ', ':', ': ', ' ', '=='].map((is) => name + is + seconds)),
  ...[name, `${name.toUpperCase()}=0`, `${name.toUpperCase()}=600`, `x${name}=600`, `${name.replace('-', '')}=600`],
  ...[`${name}=0, ${name}=600`, `${name}=600, ${name}=0`, `${name}=600, ${name}=600`, `${name}=600, ${name}=900`],
  ...[
    [`${name}=0`, `${name}=600`],
    [`${name}=600`, `${name}=0`],
  ],
]

const prohibitions = ['no-store', 'private', 'no-cache'].flatMap((word) => [
  word,
  ...[', ', ',', '; ', ';', ' ', '\t', ',,', ',\r\n '].flatMap((comma) => [
    `max-age=600${comma}${word}`,
    `${word}${comma}max-age=600`,
  ]),
  ...[word.toUpperCase(), `"${word}"`, `'${word}'`, `${word}=`, `${word}=1`, `${word}=""`, `${word}="X-Odd"`]
    .concat(`${word}=Set-Cookie`, `${word}="X-Odd`, `${word};`, `${word}.`, `x-${word}`, `a="${word}"`, `a="b, ${word}`)
    .concat(`public, ${word}`)
    .map((spelt) => `max-age=600, ${spelt}`),
  ['max-age=600', word],
  [word, 'max-age=600'],
])

const DIRECTIVES = [
  ...lifetimes('max-age'),
  ...prohibitions,
  ...['', ',', 'public', 'Public', 'public; max-age=0', 'public; max-age=600', 'public max-age=600', 'max-age=600;'],
  ...['max-age=600,', ',max-age=600', '"max-age=600"', 'a="max-age=600"', 'max-age=600, a=b c', 'max-age=600, \xff'],
  ...[
    'must-revalidate',
    'proxy-revalidate',
    'immutable',
    'no-transform',
    'post-check=0, pre-check=0',
    'nostore',
  ].flatMap((word) => [word, `max-age=600, ${word}`]),
  'maxage=600, a="no-store"',
  ...['s-maxage=0, max-age=600', 'max-age=600, s-maxage=0', 's-maxage=600, max-age=0', 'max-age=0, s-maxage=600'],
  ...['max-age=0, stale-while-revalidate=600', 'stale-while-revalidate=600', 'max-age=0, stale-if-error=600'],
  ...['max-age=600, stale-while-revalidate=x', 'max-age=600, stale-if-error', 'max-age=600, no-store, must-understand'],
]

const datesIn = (year, day, weekday) => {
  const short = weekday.slice(0, 3)
  const usual = `${short}, ${day} Nov ${year} 08:49:37 GMT`
  return [
    ...[usual, usual.toLowerCase(), usual.toUpperCase(), `"${usual}"`, `${usual};`, `${usual}, ${usual}`],
    ...[' UTC', ' +0000', ' EST', ' GMT+1', ''].map((zone) => usual.replace(' GMT', zone)),
    ...[usual.replace(',', ''), usual.replace(short, 'Mon'), usual.slice(5), usual.replaceAll(' ', '  ')],
    ...[
      usual.replace(day, '31'),
      usual.replace(day, day.slice(1)),
      usual.replace('08:', '8:'),
      usual.replace(':37', ''),
    ],
    ...[usual.replace('08:', '25:'), usual.replace('Nov', 'November'), usual.replace(' Nov ', '-Nov-')],
    ...[`${weekday}, ${day}-Nov-${year % 100} 08:49:37 GMT`, `${short} Nov  ${Number(day)} 08:49:37 ${year}`],
    ...[usual.replace(short, weekday), usual.replace(year, year % 100), `${year}-11-${day}T08:49:37Z`],
  ]
}
const PAST = datesIn(1994, '06', 'Sunday')
const FUTURE = datesIn(2060, '06', 'Saturday')

const VARIED = [
  ...['X-A', 'x-a', 'X-A, X-B', 'X-A,X-B', 'X-A,', ',X-A', 'X-A,,X-B', 'X-A, X-A', 'X-A,\r\n X-B', '', ',', 'X-C'],
  ...['X-A X-B', 'X-A\tX-B', 'X-A; X-B', 'X-A;X-B', 'X-A;', 'X-A;q=1', '"X-A"', '"X-A, X-B"', "'X-A'", 'X-A:', 'X_A'],
  ...['X-A=1', 'X-A/X-B', 'X-A|X-B', 'X-A.', '[X-A]', '*', '*, X-A', 'X-A, *', '* X-A', '"*"', '**', 'X-*'],
  ...['Accept-Encoding', 'Accept-Encoding X-A', 'Accept-Encoding;', 'Cookie'],
  ...[
    ['X-A', 'X-B'],
    ['X-A', ''],
    ['', 'X-A'],
    ['X-A', '*'],
    ['*', 'X-A'],
  ],
]

/** Spellings of the fields that tell a cache what to do. */
export const INSTRUCTIONS = {
  cacheControl: [
    '',
    ...lines('Cache-Control', [...DIRECTIVES, ...lifetimes('s-maxage')]),
    ...['no-store', 'max-age=600'].flatMap((value) => sloppyLines('Cache-Control', value)),
  ],
  cdnCacheControl: [
    ...lines('CDN-Cache-Control', [
      ...['max-age=600', 'max-age=0', 's-maxage=600', 'no-store', 'private', 'no-cache', 'public', '', 'a', 'NO-STORE'],
      ...['Max-Age=600', 'max-age = 0', 'max-age="600"', 'max-age=600.5', 'max-age=-1', 'max-age', 'max-age=600,'],
      ...['max-age=600;private', 'max-age=600; no-store', 'max-age=600 private', 'no-store=?0', 'no-store,'],
      ...['max-age=0, max-age=600', ['max-age=600', 'no-store']],
    ]),
    ...sloppyLines('CDN-Cache-Control', 'no-store'),
  ],
  surrogateControl: lines('Surrogate-Control', [
    ...['no-store', 'No-Store', 'no-store;other', 'no-store-remote', 'max-age=600', 'max-age=0', 'max-age=600+600', ''],
    ...['content="ESI/1.0"', 'content="ESI/1.0", no-store', 'max-age=600 no-store', '"no-store"', ['a', 'no-store']],
  ]),
  accelExpires: lines('X-Accel-Expires', [...SECONDS, 'off', '@0', '@1', '@2866000000', ['600', '0'], ['0', '600']]),
  expires: [
    ...lines('Expires', [...PAST, ...FUTURE, '0', '-1', '600', '', 'never', '{now}', '{now+600}', '{now-600}']),
    ...lines('Expires', ['Thu, 01 Jan 1970 00:00:00 GMT', 'Fri, 31 Dec 9999 23:59:59 GMT']),
    ...lines('Expires', [
      [PAST[0], FUTURE[0]],
      [FUTURE[0], PAST[0]],
      [FUTURE[0], FUTURE[0]],
    ]),
    ...sloppyLines('Expires', PAST[0]),
  ],
  date: [
    '',
    ...lines('Date', ['{now-300}', '{now-3600}', '{now+300}', '{now+3600}', '', '0', 'today', ['{now}', '{now-3600}']]),
    ...lines('Date', [...PAST.slice(0, 8), FUTURE[0]]),
  ],
  age: [
    ...lines('Age', [...SECONDS, '300', '900', '900, 0', '0, 900', '900;a', '900.0', ['0', '900'], ['900', '0']]),
    ...sloppyLines('Age', '900'),
  ],
  vary: [...lines('Vary', VARIED), ...sloppyLines('Vary', 'X-A')],
  pragma: lines('Pragma', ['no-cache', 'No-Cache', 'no-cache, a', '"no-cache"', 'no-store', 'public', '']),
  setCookie: [
    ...lines('Set-Cookie', ['a=b', '', 'a', '=', 'a=; Max-Age=0', 'a=\xff', ['a=b', 'c=d'], ['', 'a=b']]),
    ...sloppyLines('Set-Cookie', 'a=b'),
    'Set-Cookie2: a=b',
  ],
  validator: [
    ...lines('ETag', ['"a"', 'W/"a"', 'a', '"a', '', ['"a"', '"b"']]),
    ...lines('Last-Modified', [PAST[0], PAST[6], FUTURE[0], '0', '']),
  ],
}
