import { type Preset, staticFilesIn } from './preset.ts'

// Pages are `private` unless their controller says otherwise, so there is no lifetime to give them.
export const rails: Preset = {
  cache: {
    // Rails sends no `Vary: Cookie`, so a signed-in user would otherwise get the `public` page of an anonymous one.
    bypassCookies: ['_*_session', '_session_id', 'session_id', 'remember_*token'],
    bypassHeaders: ['authorization'],
  },
  routes: [{ path: staticFilesIn(/^\/(?:assets|packs|vite)\//), cache: { ignoreCookies: ['*'], defaultTtl: '5m' } }],
}
