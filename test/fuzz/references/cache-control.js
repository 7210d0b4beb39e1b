// Cache-Control and its targeted form, read straight from the RFCs' grammars. This shares no code with Larder.

const isTokenChar = (char) => char > ' ' && char < '\x7f' && !'"(),/:;<=>?@[\\]{}'.includes(char)
const isText = (char) => char === '\t' || (char >= ' ' && char !== '\x7f')

/** Every run of token characters, in lower case. */
export const wordsIn = (text) =>
  Array.from(text, (char) => (isTokenChar(char) ? char : ' '))
    .join('')
    .toLowerCase()
    .split(' ')

/** RFC 9111 §5.2: pairs of name and argument. Undefined if the text is outside the grammar. */
export function readCacheControl(text) {
  let at = 0
  const skip = (isWanted) => {
    const start = at
    while (at < text.length && isWanted(text[at])) at++
    return text.slice(start, at)
  }
  const quoted = () => {
    let content = ''
    while (text[++at] !== '"') {
      if (text[at] === '\\') at++
      if (!isText(text[at])) return undefined
      content += text[at]
    }
    at++
    return content
  }
  const pairs = []
  for (;;) {
    skip((char) => ' \t,'.includes(char))
    if (at === text.length) return pairs
    const name = skip(isTokenChar).toLowerCase()
    let argument = true
    if (text[at] === '=') argument = text[++at] === '"' ? quoted() : skip(isTokenChar) || undefined
    skip((char) => ' \t'.includes(char))
    if (name === '' || argument === undefined || (at < text.length && text[at] !== ',')) return undefined
    pairs.push([name, argument])
  }
}

const KEY = '[a-z*][a-z\\d_.*-]*'
const BARE_ITEM = [
  '-?\\d{1,12}\\.\\d{1,3}',
  '@?-?\\d{1,15}',
  '"(?:[ !#-[\\]-~]|\\\\["\\\\])*"',
  "[A-Za-z*][\\w!#$%&'*+.^`|~:/-]*",
  ':[A-Za-z\\d+/=]*:',
  '\\?[01]',
  '%"(?:[ !#$&-~]|%[\\da-f]{2})*"',
].join('|')
const PARAMETERS = `(?:; *${KEY}(?:=(?:${BARE_ITEM}))?)*`
const ITEM = `(?:${BARE_ITEM})${PARAMETERS}`
const INNER_LIST = `\\( *(?:${ITEM}(?: +${ITEM})* *)?\\)`
const MEMBER = new RegExp(
  `(${KEY})(?:=(${BARE_ITEM}|${INNER_LIST}))?${PARAMETERS}[ \\t]*(?:,[ \\t]*(?=[^ \\t])|$)`,
  'y',
)

/** RFC 9651 §3.2: each key's last value, as it was written. Undefined if the text is outside the grammar. */
export function readDictionary(text) {
  const dictionary = new Map()
  for (MEMBER.lastIndex = /^ */.exec(text)[0].length; MEMBER.lastIndex < text.length; ) {
    const member = MEMBER.exec(text)
    if (!member) return undefined
    dictionary.set(member[1], member[2] ?? '?1')
  }
  return dictionary
}
