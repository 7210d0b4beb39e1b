export { defineConfig } from './config/define.ts'
export type { Config } from './config/schema.ts'
export type { RequestInfo } from './config/settings.ts'
