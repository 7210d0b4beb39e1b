import { chromium } from 'playwright-core'
import { test as base } from '../support/command.ts'
import { chromiumOptions } from '../support/programs.js'

export const test = base.extend({
  browser: [
    async ({}, use) => {
      const browser = await chromium.launch(chromiumOptions())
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
