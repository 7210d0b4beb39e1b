import { execSync } from 'node:child_process'
import { chromium } from 'playwright-core'
import { test as base } from '../support/command.ts'

const QUIET = ['--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync']

export const test = base.extend({
  browser: [
    async ({}, use) => {
      const executablePath =
        process.env.CHROMIUM ??
        execSync('command -v chromium || command -v chromium-browser', { encoding: 'utf8' }).trim()
      const browser = await chromium.launch({ executablePath, args: [...QUIET, '--disable-gpu'] })
      await use(browser)
      await browser.close()
    },
    { scope: 'file' },
  ],

  page: async ({ browser }, use) => {
    const page = await browser.newPage({ ignoreHTTPSErrors: true })
    await use(page)
    await page.close()
  },

  /** Uncaught exceptions and the console's errors, which include violations of a content security policy. */
  complaints: async ({ page }, use) => {
    const complaints = []
    page.on('pageerror', (error) => complaints.push(error.message))
    page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()))
    await use(complaints)
  },
})
