import { type Preset, staticFilesIn } from './preset.ts'

export const mediawiki: Preset = {
  cache: {
    // Each name starts with the wiki's own prefix.
    bypassCookies: ['*_session', '*Session', '*UserID', '*UserName', '*Token', '*LoggedOut', 'UseCDNCache'],
    // Pages say `Vary: Cookie`, so every other cookie would give each visitor a copy of their own.
    keepCookies: ['*language', '*BlockID', '*cpPosIndex', 'forceHTTPS', 'mf_useformat', 'stopMobileRedirect'],
    // Pages say `s-maxage` also if the web server asks for a password.
    bypassHeaders: ['authorization'],
  },
  routes: [
    { path: /^(?:\/w|\/mediawiki)?\/load\.php$/, cache: { ignoreCookies: ['*'] } },
    {
      path: staticFilesIn(/^(?:\/w|\/mediawiki)?\/(?:resources|skins|extensions|images)\//),
      cache: { ignoreCookies: ['*'], defaultTtl: '5m' },
    },
  ],
}
