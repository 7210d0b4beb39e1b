import type { Item } from './document.ts'
import { entryOf, quoted } from './entry.ts'

/** One URL or path on each line. `#` starts a comment at the start of a line, or after a space. */
export function* readList(text: string): Generator<Item> {
  let line = 0
  for (const [written] of text.matchAll(/[^\n]*\n?/g)) {
    line++
    const content = contentOf(written)
    if (content === '') continue
    if (/\s|^[^?]*[,;]"?https?:\/\//.test(content)) {
      yield { kind: 'fault', line, message: `${quoted(content)} is not one URL. Give each a line, and a space as %20` }
    } else yield entryOf(content, line)
  }
}

function contentOf(line: string): string {
  // Zero-width spaces come along when a URL is copied from a page, and quotes when a spreadsheet saves one.
  const [content = ''] = line.replaceAll('\u200b', '').split(/(?:^|\s)#/, 1)
  return content.trim().replace(/^"(.*)"$/, '$1')
}
