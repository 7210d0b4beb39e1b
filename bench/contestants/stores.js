import { ScriptError } from '../../scripts/lifecycle.js'
import { startLarderOn } from '../stores/proxy.js'

const contestant = (name, kind, stores) => ({
  name,
  program: kind.program,
  async start({ port, core, backend, nodeArgs }) {
    const proxy = await startLarderOn(kind, { upstream: backend.url, port, core, nodeArgs, config: { stores } })
    const check = () => {
      // The memory tier would hide it.
      if (proxy.downLines() > 0) throw new ScriptError('the store was down')
    }
    return { ...proxy, check }
  },
})

/** Larder with this kind of store behind the default memory tier. */
export const hotOn = (kind) => contestant(kind.name, kind, {})

/** Without a memory tier, every hit reads the store. */
export const coldOn = (kind) => contestant(`cold-${kind.name}`, kind, { hotSize: 0, timeout: '5s' })
