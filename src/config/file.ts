import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { extname, join } from 'node:path'
import { SetupError } from './setup-error.ts'
import { isSection } from './shapes.ts'
import { decodeText, type ReadFile, whyUnreadable } from './text-file.ts'
import { shown } from './values.ts'

const DEFAULT_NAMES = ['proxy.config.ts', 'proxy.config.js', 'proxy.config.mjs', 'proxy.config.json']
const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs', '.cjs', '.json']

/** The name of the config file in a directory, if it has one. */
export function findConfigFile(dir: string): string | undefined {
  const found = DEFAULT_NAMES.filter((name) => existsSync(join(dir, name)))
  if (found.length > 1) throw new SetupError(`found ${found.join(' and ')}. Remove one, or choose with --config`)
  return found[0]
}

/** The file's default export. `library` is what it gets by importing `larder-proxy`, wherever it lies. */
export async function readConfigFile(
  path: string,
  label: string,
  library: object,
  read: ReadFile,
): Promise<Record<string, unknown>> {
  try {
    const extension = extname(path).toLowerCase()
    const bytes = readOrExplain(path, read)
    if (!EXTENSIONS.includes(extension)) throw new Error(`expected a name that ends in ${EXTENSIONS.join(', ')}`)
    const source = decodeText(bytes)
    const config = extension === '.json' ? parseJson(source) : await evaluate(source, path, library)
    if (!isSection(config)) throw new Error(`expected an object as the default export, but got ${shown(config)}`)
    return config
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error)
    throw new SetupError(
      `${label}: ${message
        .replace(/\nRequire stack:.*/s, '')
        .replace(/\s*\n\s*/g, ' ')
        .trim()}`,
    )
  }
}

function readOrExplain(path: string, read: ReadFile): Buffer {
  try {
    return read(path)
  } catch (error) {
    const failure = error as NodeJS.ErrnoException
    const hint = failure.code === 'EISDIR' ? '. (Docker makes one when the file to be mounted does not exist.)' : ''
    throw new Error(whyUnreadable(failure) + hint)
  }
}

function parseJson(source: string): unknown {
  try {
    return JSON.parse(source)
  } catch (error) {
    // V8's message may quote the text around the mistake, and that may hold a password.
    const { message } = error as Error
    const position = /position (\d+)/.exec(message)?.[1]
    const line = position === undefined ? '' : ` in line ${source.slice(0, Number(position)).split('\n').length}`
    if (/^Unexpected token '\/'/.test(message)) throw new Error('JSON has no comments; a .ts or .js file may have them')
    throw new Error(`invalid JSON${line}: ${message.replace(/(?: in JSON| at position|, (?:\.\.\.)?").*/s, '')}`)
  }
}

async function evaluate(source: string, filename: string, library: object): Promise<unknown> {
  // Not import(), with which Node 20 first scans the bundle for its exports, for 70 ms.
  const { createJiti }: typeof import('jiti') = createRequire(import.meta.url)('jiti')
  const virtualModules = { 'larder-proxy': library }
  const jiti = createJiti(filename, { moduleCache: false, fsCache: false, interopDefault: false, virtualModules })
  // Given the decoded source, because jiti reads neither UTF-16 nor, for JavaScript, a changed file.
  const exported = await jiti.evalModule(source, { filename, async: true, forceTranspile: true })
  if (!isSection(exported)) return exported
  if ('default' in exported) return exported.default
  if (exported.__esModule || Object.keys(exported).length === 0) throw new Error('expected `export default { … }`')
  return exported
}
