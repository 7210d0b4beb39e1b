import { decodeHuffman } from './huffman.ts'

export type Field = readonly [name: string, value: string]

/** After it, the two ends no longer agree on the table, and the connection is of no more use. */
export class CompressionError extends Error {}

/** RFC 7541 Appendix A */
const STATIC_TABLE = `:authority :method=GET :method=POST :path=/ :path=/index.html :scheme=http :scheme=https
  :status=200 :status=204 :status=206 :status=304 :status=400 :status=404 :status=500 accept-charset
  accept-encoding=gzip, deflate accept-language accept-ranges accept access-control-allow-origin age allow authorization
  cache-control content-disposition content-encoding content-language content-length content-location content-range
  content-type cookie date etag expect expires from host if-match if-modified-since if-none-match if-range
  if-unmodified-since last-modified link location max-forwards proxy-authenticate proxy-authorization range referer
  refresh retry-after server set-cookie strict-transport-security transfer-encoding user-agent vary via www-authenticate`
  .split(/(?<!,)\s+/)
  .map((entry): Field => {
    const [name = '', value = ''] = entry.split('=')
    return [name, value]
  })

/** The default of SETTINGS_HEADER_TABLE_SIZE, which the server leaves as it is. */
const MOST_TABLE_SIZE = 4096

/** RFC 7541 §4.1 */
export function sizeOf(field: Field): number {
  return field[0].length + field[1].length + 32
}

/** Decodes the header blocks of one connection, in their order (RFC 7541). It does not judge the fields. */
export class HpackDecoder {
  /** The newest comes first. */
  readonly #table: Field[] = []
  #size = 0
  #capacity = MOST_TABLE_SIZE
  #offset = 0

  /** Undefined if the fields are larger than `mostSize`; later blocks can still be read. Throws a CompressionError. */
  decode(block: Buffer, mostSize: number): Field[] | undefined {
    const fields: Field[] = []
    let size = 0
    for (this.#offset = 0; this.#offset < block.length; ) {
      const first = block[this.#offset] as number
      if (first >> 5 === 1) {
        this.#capacity = this.#integer(block, 5)
        if (size > 0 || this.#capacity > MOST_TABLE_SIZE) throw new CompressionError('invalid table size update')
        this.#evict()
        continue
      }
      const field = first & 0x80 ? this.#entry(this.#integer(block, 7)) : this.#literal(block, (first & 0x40) !== 0)
      size += sizeOf(field)
      if (size <= mostSize) fields.push(field)
    }
    return size <= mostSize ? fields : undefined
  }

  #literal(block: Buffer, indexed: boolean): Field {
    const index = this.#integer(block, indexed ? 6 : 4)
    const field: Field = [index === 0 ? this.#string(block) : this.#entry(index)[0], this.#string(block)]
    if (indexed) {
      this.#table.unshift(field)
      this.#size += sizeOf(field)
      this.#evict()
    }
    return field
  }

  #entry(index: number): Field {
    const field = index > STATIC_TABLE.length ? this.#table[index - STATIC_TABLE.length - 1] : STATIC_TABLE[index - 1]
    if (!field) throw new CompressionError('no such table entry')
    return field
  }

  #evict(): void {
    while (this.#size > this.#capacity) this.#size -= sizeOf(this.#table.pop() as Field)
  }

  #string(block: Buffer): string {
    const start = this.#offset
    const length = this.#integer(block, 7)
    const from = this.#offset
    const to = from + length
    if (to > block.length) throw new CompressionError('a string is cut short')
    const text = (block[start] as number) & 0x80 ? decodeHuffman(block, from, to) : block.toString('latin1', from, to)
    if (text === undefined) throw new CompressionError('invalid Huffman code')
    this.#offset = to
    return text
  }

  #integer(block: Buffer, prefixBits: number): number {
    const mask = (1 << prefixBits) - 1
    let value = this.#byte(block) & mask
    if (value < mask) return value
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.#byte(block)
      value += (byte & 0x7f) * 2 ** shift
      if (byte < 0x80) return value
    }
    throw new CompressionError('an integer is too long')
  }

  #byte(block: Buffer): number {
    const byte = block[this.#offset++]
    if (byte === undefined) throw new CompressionError('the block is cut short')
    return byte
  }
}
