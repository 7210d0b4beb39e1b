import { randomUUID } from 'node:crypto'
import { appendFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { LOOPBACK } from '../../../scripts/ports.js'
import { runPhp, startPhp } from '../php.js'
import { passwordOf, USERS } from '../users.js'

const ROOT = '/usr/share/mediawiki'
const ARTICLES = ['Apples', 'Bread', 'Cheese', 'Dates', 'Eggs', 'Figs', 'Crème (food)']
const siteFile = (name) => fileURLToPath(new URL(`site/${name}`, import.meta.url))

export async function start({ folder, origin }) {
  const settings = join(folder, 'LocalSettings.php')
  const variables = { MW_CONFIG_FILE: settings, SITE_FOLDER: folder }
  const maintain = (script, ...args) => runPhp([`${ROOT}/maintenance/${script}.php`, ...args], variables)

  const database = ['--dbtype=sqlite', `--dbpath=${folder}`]
  const site = [`--server=${origin}`, '--scriptpath=', '--skins=Vector', `--pass=${randomUUID()}`]
  await maintain('install', `--confpath=${folder}`, ...database, ...site, 'Pantry', 'Admin')
  appendFileSync(settings, `\nrequire ${JSON.stringify(siteFile('settings.php'))};\n`)
  for (const user of USERS) await maintain('createAndPromote', user, passwordOf(user))
  for (const title of ARTICLES) writeFileSync(join(folder, `${title}.txt`), `All about ${title}.`)
  await maintain('importTextFiles', ...ARTICLES.map((title) => join(folder, `${title}.txt`)))
  await maintain('runJobs')

  const cdn = { CDN_SERVER: `${LOOPBACK}:${new URL(origin).port}` }
  return startPhp({
    name: 'MediaWiki',
    root: ROOT,
    router: siteFile('router.php'),
    variables: { ...variables, ...cdn },
  })
}
