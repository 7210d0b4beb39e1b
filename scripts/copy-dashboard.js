import { cpSync, statSync } from 'node:fs'

// tsc emits only what it compiles, and these files are served as they were written.
const filter = (path) => /\.(?:html|css|js|svg)$/.test(path) || statSync(path).isDirectory()

cpSync('src/admin/dashboard', 'dist/src/admin/dashboard', { recursive: true, filter })
