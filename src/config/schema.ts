import type { z } from 'zod'
import type { CacheSettings } from './settings.ts'
import { list, nonEmptyList, orFalse, section, withShorthand } from './shapes.ts'
import * as is from './values.ts'

const upstreamSection = section({
  servers: nonEmptyList(is.upstreamUrl).refine((urls) => urls.length < 2, 'expected one server'),
  preserveHost: is.flag.default(false),
  connectTimeout: is.timeout.prefault('5s'),
  responseTimeout: is.timeout.prefault('60s'),
  readTimeout: is.timeout.prefault('60s'),
})

type UpstreamSection = typeof upstreamSection
const upstream = withShorthand<string | readonly string[], z.output<UpstreamSection>, z.input<UpstreamSection>>(
  'servers',
  upstreamSection,
)

const cache = section({
  defaultTtl: is.duration.prefault(0),
  heuristicTtl: is.duration.prefault('5m'),
  ttl: is.duration.optional(),
  staleWhileRevalidate: is.duration.prefault(0),
  staleIfError: is.duration.prefault('1h'),
  keep: is.duration.prefault('1h'),
  privateHeaders: list(is.fieldName)
    // RFC 9111 §3.5 is not optional.
    .transform((names) => [...new Set(['authorization', ...names])])
    .prefault(['authorization', 'cookie']),
  setCookie: is.oneOf('bypass', 'strip', 'store').default('bypass'),
  allowReload: is.flag.default(false),
  ignoreQuery: list(is.glob).transform(is.globTest).optional(),
  ignoreCookies: list(is.glob).transform(is.globTest).optional(),
  sortQuery: is.flag.default(false),
  key: is.callback<NonNullable<CacheSettings['key']>>("(request) => request.headers['x-tenant']").optional(),
  maxObjectSize: is.size.prefault('32mb'),
  maxVariants: is.count.default(32),
})

const stores = section({
  meta: is.storeUri.refine((uri) => !/^noop:/i.test(uri), "'noop:' can only be the entity store").prefault('heap:'),
  entity: is.storeUri.prefault('heap:'),
  hotSize: is.size.prefault('128mb'),
  timeout: is.timeout.prefault('250ms'),
})

const limits = section({
  maxUrlSize: is.positiveSize.prefault('16kb'),
  maxHeaderSize: is.positiveSize.prefault('64kb'),
  maxHeaders: is.count.default(256),
  maxBodySize: is.size.prefault('100mb'),
  maxConnections: is.count.default(10_000),
  headerTimeout: is.timeout.prefault('15s'),
  bodyTimeout: is.timeout.prefault('30s'),
  sendTimeout: is.timeout.prefault('60s'),
  idleTimeout: is.timeout.prefault('75s'),
  shutdownTimeout: is.timeout.prefault('25s'),
})

const purge = section({ allow: list(is.addressRange).default([]) })

const admin = section({
  listen: is.listenAddress.prefault('127.0.0.1:8081'),
  token: is.token.optional(),
})

const log = section({
  level: is.oneOf('debug', 'info', 'warn', 'error', 'silent').default('info'),
  access: is.flag.default(true),
  file: is.text.optional(),
})

/** The sections by name, for pointing out a key that stands in the wrong one. */
export const SECTIONS = { upstream: upstreamSection, stores, cache, limits, purge, admin, log }

export const schema = section({
  listen: nonEmptyList(is.listenAddress).prefault(8080),
  upstream: upstream.optional(),
  stores: stores.prefault({}),
  cache: cache.prefault({}),
  limits: limits.prefault({}),
  trustedProxies: list(is.addressRange).default([]),
  purge: purge.prefault({}),
  admin: orFalse(admin).prefault({}),
  log: log.prefault({}),
})

/** What `proxy.config.ts` exports. */
export type Config = z.input<typeof schema>
