import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

const FENCED = /^( *)```(\w*).*\n([\s\S]*?)^\1```$/gm

const markdownIn = (folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name))

/** A page's code blocks, and its text without them. */
export function readPage(name) {
  const text = readFileSync(join(ROOT, name), 'utf8')
  const blocks = Array.from(text.matchAll(FENCED), ({ 2: language, 3: code, index }) => ({
    where: `${name}:${text.slice(0, index).split('\n').length}`,
    language,
    code,
  }))
  return { name, blocks, prose: text.replace(FENCED, '') }
}

export const PAGES = ['.', 'docs', 'docs/applications'].flatMap(markdownIn).map(readPage)
