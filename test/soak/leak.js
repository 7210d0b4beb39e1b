import { openSync } from 'node:fs'

// Loaded into Larder's processes to break promise 6. The descriptors come last, so they show that the memory is taken.
const kept = []
process.on('SIGALRM', () => {
  kept.push(Buffer.alloc(300 * 1024 * 1024, 1))
  for (let count = 0; count < 500; count++) openSync('/dev/null')
})
