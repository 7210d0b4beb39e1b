// Preloaded into Larder. Each line on stdin moves its clock forward by that many seconds.
import { createInterface } from 'node:readline'

const realNow = Date.now
let ahead = 0
Date.now = () => realNow() + ahead

createInterface({ input: process.stdin }).on('line', (seconds) => {
  ahead += seconds * 1000
  console.error(`The clock is ${ahead / 1000} s ahead.`)
})
process.stdin.unref()
