import { messageFormChecks } from '../checks.js'
import { greetedUser } from '../users.js'
import { start } from './server.js'

export const django = {
  name: 'django',
  packages: ['python3-django'],
  start,
  pages: {
    '/': 'All about the pantry',
    '/news/': 'All about the news',
    '/prices/': 'All about prices',
    '/about/': 'All about us',
    '/articles/apples/': 'All about apples',
    '/articles/bread/': 'All about bread',
    '/articles/cheese/': 'All about cheese',
  },
  uncacheablePages: { '/basket/': 'All about your basket' },
  protectedPage: { path: '/account/', text: 'All about your account' },
  redirect: { from: '/about', to: '/about/' },
  login: { path: '/accounts/login/', fields: (username, password) => ({ username, password }) },
  userOf: greetedUser,
  checks: messageFormChecks('/contact/'),
}
