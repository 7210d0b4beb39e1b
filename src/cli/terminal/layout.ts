import { printable } from '../../http/text.ts'

const WIDEST = 100
const NARROWEST = 40

/** The width at which prose is wrapped. Into a pipe it is not, so that grep finds whole sentences. */
export function pageWidth(): number {
  const { isTTY, columns } = process.stdout
  return isTTY ? Math.max(NARROWEST, Math.min(columns || WIDEST, WIDEST)) : Number.POSITIVE_INFINITY
}

/** `lead` starts the first line, and the others are indented to match. A code span that fits stays on one line. */
export function wrapped(text: string, width: number, lead = ''): string[] {
  const room = width - lead.length
  const words = (printable(text).match(/(?:`[^`]*`|[^ ])+/g) ?? []).flatMap((word) =>
    word.length > room ? word.split(' ') : word,
  )
  const lines: string[] = []
  for (const word of words) {
    const last = lines.at(-1)
    if (last !== undefined && last.length + 1 + word.length <= room) lines[lines.length - 1] = `${last} ${word}`
    else lines.push(word)
  }
  return lines.map((line, index) => (index === 0 ? lead : ' '.repeat(lead.length)) + line)
}

/** A label with one value or several. Empty and false values are left out, and so is a label without any. */
export type Fact = readonly [label: string, ...values: (string | false | null | undefined)[]]

const LABEL_WIDTH = 11

export function facts(rows: readonly Fact[], width: number, indent = ''): string[] {
  return rows.flatMap(([label, ...values]) =>
    values
      .filter((value) => typeof value === 'string' && value !== '')
      .flatMap((value, index) =>
        wrapped(value as string, width, indent + `${index === 0 ? label : ''} `.padEnd(LABEL_WIDTH)),
      ),
  )
}

/** The blocks that have any lines, with an empty line between them. */
export function paragraphs(...blocks: readonly (readonly string[])[]): string[] {
  return blocks.flatMap((block) => (block.length > 0 ? ['', ...block] : [])).slice(1)
}

/** The parts that are there, as one text. */
export function listed(...parts: readonly (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(', ')
}
