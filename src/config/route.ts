import type { Pattern, RouteSettings } from './settings.ts'
import { Complaint, value } from './values.ts'

const NAME = /:([a-z_]\w*)/gi

/** `:name`, `$1` or `*` in a rewrite or redirect. Its groups are the name and the number. */
export const REWRITE_VARIABLE = /:([a-z_]\w*)|\$(\d)|\*/gi

function patternOf(expected: string, shape: RegExp): ReturnType<typeof value<Pattern, Pattern>> {
  return value<Pattern, Pattern>(`${expected}, or a regular expression`, (input) => {
    if (input instanceof RegExp) return input
    if (typeof input !== 'string' || !shape.test(input.trim())) return undefined
    if (input.includes('**')) throw new Complaint('there is no **; the last * matches slashes too')
    if (/[{}]|\(\./.test(input))
      throw new Complaint('write a parameter as :name, and a regular expression as /…/ and not as text')
    if (/^[^/]*:(?:80|443)$/.test(input)) throw new Complaint('leave out the default port')
    const names = input.match(NAME) ?? []
    if (new Set(names).size < names.length) throw new Complaint('a :name stands twice')
    if (/(?::[a-z_]\w*|\*)(?::[a-z_]|\*)/i.test(input)) throw new Complaint('two variables need some text between them')
    return input.trim()
  })
}

export const hostPattern = patternOf(
  "a host such as 'example.com', '*.example.com' or ':tenant.example.com'",
  /^[\w.:*[\]-]+$/,
)

export const pathPattern = patternOf(
  "a percent-encoded path without a query, such as '/api/*' or '/users/:id'",
  /^(?=[/*])[!"$->@-~]+$/,
)

export const method = value<string, string>("a method such as 'GET'", (input) =>
  typeof input === 'string' && /^[a-z-]+$/i.test(input.trim()) ? input.trim().toUpperCase() : undefined,
)

export const target = value<string, string>("a percent-encoded path that starts with '/'", (input) =>
  typeof input === 'string' && /^\/[!"$-~]*$/.test(input.trim()) ? input.trim() : undefined,
)

/** What is wrong with a route's redirect, if anything. No text from a request may choose the site that it leads to. */
export function redirectFault(
  route: Pick<RouteSettings, 'redirect' | 'host' | 'path' | 'method' | 'when'>,
): string | undefined {
  const to = route.redirect?.to ?? ''
  if (route.path?.includes(to) && !route.method && !route.when) return 'it leads to its own path, and would never end'
  const authority = /^https?:\/\/([^/?#]*)/i.exec(to)?.[1]?.replace(/^\[.*\]/, '') ?? ''
  const variables = authority.match(REWRITE_VARIABLE) ?? []
  const isSubdomain =
    /(?:\.[a-z\d-]+){2}(?::\d+)?$/i.test(authority) &&
    variables.every((variable) => !route.path?.some((pattern) => captures(pattern, variable)))
  if (variables.length > 0 && !isSubdomain)
    return `${variables[0]} would let a request choose the host. Put a slash before it, as in 'https://example.com/*'`
  return variableFault(to.replace(/\/\/\[.*?\]/, ''), route)
}

/** What is wrong with the variables in a route's rewrite or redirect, if anything. */
export function variableFault(
  template: string | undefined,
  { host, path }: Pick<RouteSettings, 'host' | 'path'>,
): string | undefined {
  for (const variable of template?.match(REWRITE_VARIABLE) ?? []) {
    const has = (pattern: Pattern): boolean => captures(pattern, variable)
    if (!host?.every(has) && !path?.every(has)) return `neither host nor path always captures ${variable}`
    // With a star in both, the path's is meant.
    if (host?.some(has) && path?.some(has) && !(variable === '*' && path.every(has)))
      return `both host and path capture ${variable}`
  }
  return undefined
}

function captures(pattern: Pattern, variable: string): boolean {
  if (typeof pattern === 'string') return pattern.match(/:[a-z_]\w*|\*/gi)?.includes(variable) === true
  // With an empty alternative it matches anything, and so shows all its groups.
  const groups = new RegExp(`${pattern.source}|`, pattern.flags).exec('') as RegExpExecArray
  return variable.startsWith('$')
    ? Number(variable.slice(1)) < groups.length
    : variable.slice(1) in (groups.groups ?? {})
}
