export type { EntityStore, MetaStore, StoreContext, StoreFactory, StoreUsage } from '../stores/contract.ts'
export { registerStore } from '../stores/registry.ts'
export { ApiError } from './admin/api-error.ts'
export { type AdminClient, createAdminClient } from './admin/client.ts'
export type {
  Explanation,
  FetchRequest,
  FetchResult,
  FetchTicket,
  PurgeRequest,
  PurgeResult,
  Stats,
  Suggestions,
} from './admin/shapes.ts'
export { defineConfig } from './config/define.ts'
export type { Config } from './config/schema.ts'
export type { RequestInfo, UpstreamResponse } from './config/settings.ts'
export { createProxy, type Larder, type Listening, type RequestEvent } from './process/library.ts'
export type { Cause, Outcome } from './proxy/decision.ts'
