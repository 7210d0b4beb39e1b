import { expect, test } from 'vitest'
import { VARIABLES } from '../../src/config/overrides.ts'
import { schemaFor } from '../../src/config/schema.ts'
import { readPage } from './pages.ts'

const { prose } = readPage('docs/configuration.md')

/** The section that a value may be, under its lists, defaults and shorthands. */
function sectionIn(schema) {
  const { shape, innerType, element, in: before, out } = schema.def
  if (shape) return schema
  return [innerType, element, before, out, schema.meta()?.unlessFalse].filter(Boolean).map(sectionIn).find(Boolean)
}

/** Breadth first, so that a section that routes share with the top level is listed under the top level's name. */
function keysOfSchema() {
  const keys = []
  const sections = new Map([[schemaFor('').root.shape, '']])
  for (const [shape, prefix] of sections) {
    for (const [name, schema] of Object.entries(shape)) {
      const inner = sectionIn(schema)?.shape
      const opens = inner !== undefined && !sections.has(inner)
      if (opens) sections.set(inner, `${prefix}${name}.`)
      keys.push({ key: prefix + name, opens })
    }
  }
  return keys
}

/** The keys in the tables' first column. A row may list the keys below its own, as `{ cert, key }`. */
function keysOfPage() {
  return Array.from(prose.matchAll(/^\| (`[a-z].*?) \|(.*)$/gm)).flatMap(([, first, rest]) => {
    const keys = first.match(/[\w.]+/g)
    const inner = /`\{ ([\w, ]+) \}`/.exec(rest)?.[1].split(', ') ?? []
    return [...keys, ...inner.map((name) => `${keys[0]}.${name}`)]
  })
}

test('every key of the schema is in the reference', () => {
  const documented = keysOfPage()
  expect(keysOfSchema().filter(({ key, opens }) => !opens && !documented.includes(key))).toEqual([])
})

// This also shows that the walk reaches every depth.
test('every key in the reference is in the schema', () => {
  const known = keysOfSchema().map(({ key }) => key)
  expect(keysOfPage().filter((key) => !known.includes(key))).toEqual([])
})

test('the reference names the variables, and no others', () => {
  expect(new Set(prose.match(/LARDER_[A-Z_]+/g))).toEqual(new Set(VARIABLES))
})
