// The Huffman code of HPACK (RFC 7541 §5.2 and Appendix B). It is canonical, so the lengths of the codes define it.

const CODE_LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
]
/** No string may hold it, and its first bits are the padding. */
const END_OF_STRING = 256

/** For each inner node, where a 0 and a 1 lead: to another node, or to the complement of a symbol. The root is 0. */
function buildTree(): Int16Array {
  const tree = new Int16Array(2 * END_OF_STRING)
  const symbols = CODE_LENGTHS.map((length, symbol) => ({ length, symbol })).sort((a, b) => a.length - b.length)
  let [code, lastLength, nodes] = [0, 0, 1]
  for (const { length, symbol } of symbols) {
    code <<= length - lastLength
    let node = 0
    for (let bit = length - 1; bit > 0; bit--) {
      const branch = 2 * node + ((code >> bit) & 1)
      tree[branch] ||= nodes++
      node = tree[branch] as number
    }
    tree[2 * node + (code & 1)] = ~symbol
    code++
    lastLength = length
  }
  return tree
}

const TREE = buildTree()

/**
 * For each node and four bits: the node they lead to, and above its eight bits the symbol they complete, or -1.
 * No code is shorter than five bits, so there is at most one.
 */
const STEPS = Int32Array.from({ length: 16 * END_OF_STRING }, (_, index) => {
  let [node, symbol] = [index >> 4, -1]
  for (let bit = 3; bit >= 0; bit--) {
    node = TREE[2 * node + ((index >> bit) & 1)] as number
    if (node < 0) [node, symbol] = [0, ~node]
  }
  return (symbol << 8) | node
})

/** Where a string may end: after up to seven ones. */
const ENDS = [0]
for (let node = 0; ENDS.length < 8; ENDS.push(node)) node = TREE[2 * node + 1] as number

const scratch = Buffer.allocUnsafeSlow(4096)

/** The text as latin1, or undefined if the bytes are no valid code. */
export function decodeHuffman(bytes: Buffer, from: number, to: number): string | undefined {
  const most = 2 * (to - from)
  const text = most <= scratch.length ? scratch : Buffer.allocUnsafe(most)
  let length = 0
  let node = 0
  for (let half = 2 * from; half < 2 * to; half++) {
    const byte = bytes[half >> 1] as number
    const step = STEPS[16 * node + (half & 1 ? byte & 15 : byte >> 4)] as number
    const symbol = step >> 8
    if (symbol === END_OF_STRING) return undefined
    if (symbol >= 0) text[length++] = symbol
    node = step & 255
  }
  return ENDS.includes(node) ? text.toString('latin1', 0, length) : undefined
}
