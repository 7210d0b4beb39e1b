import { once } from 'node:events'
import { createServer } from 'node:http'
import { ScriptError } from '../../scripts/lifecycle.js'
import { LOOPBACK } from '../../scripts/ports.js'
import { larderWith } from './larder.js'

/** Its collector reads each batch and drops it. */
const traced = (name, sampleRate) => ({
  ...larderWith(name, {}),
  async start(setting) {
    let batches = 0
    const collector = createServer((request, response) => {
      batches++
      request.resume().on('end', () => response.end('{}'))
    })
    await once(collector.listen(0, LOOPBACK).unref(), 'listening')
    const tracing = { endpoint: `http://${LOOPBACK}:${collector.address().port}`, sampleRate }
    const proxy = await larderWith(name, { tracing }).start(setting)
    const stop = async () => {
      await proxy.stop()
      collector.close()
    }
    const check = () => {
      if (batches === 0) throw new ScriptError('no spans were exported')
    }
    return { ...proxy, stop, check }
  },
})

export const larderTracingSome = traced('traced', 0.01)
export const larderTracingAll = traced('all-traced', 1)

/** The limit is never reached. */
export const larderWithMissRate = larderWith('miss-rate', { limits: { missRate: { perSecond: 1e9 } } })
