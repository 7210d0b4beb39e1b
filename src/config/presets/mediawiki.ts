import { type Preset, SESSION_LIKE, staticFilesIn } from './preset.ts'

export const mediawiki: Preset = {
  cache: {
    // Each name starts with the wiki's own prefix. This one is set by scripts, for statistics.
    ignoreCookies: ['*mwuser-sessionId'],
    bypassCookies: ['*_session', '*UserID', '*UserName', '*Token', 'UseCDNCache', ...SESSION_LIKE],
    // Pages say `Vary: Cookie`, so every other cookie would give each visitor a copy of their own.
    keepCookies: ['*language', '*BlockID', '*cpPosIndex', 'forceHTTPS', 'mf_useformat', 'stopMobileRedirect'],
    // Pages say `s-maxage` also if the web server asks for a password.
    bypassHeaders: ['authorization'],
  },
  routes: [
    { path: /^(?:\/w|\/mediawiki)?\/load\.php$/, cache: { ignoreCookies: ['*'] } },
    {
      path: staticFilesIn(/^(?:\/w|\/mediawiki)?\/(?:resources|skins|extensions)\//),
      cache: { ignoreCookies: ['*'], defaultTtl: '5m' },
    },
    // Uploads keep their cookies, since a private wiki may put them behind its login.
    { path: staticFilesIn(/^(?:\/w|\/mediawiki)?\/images\//), cache: { defaultTtl: '5m' } },
  ],
}
