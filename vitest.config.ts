import { configDefaults, defineConfig } from 'vitest/config'

const common = {
  isolate: false,
  // Only there to end a hang. Tests of thousands of writes take four times as long beside others as alone.
  testTimeout: 180_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: 20_000, interval: 20 } },
}

/** The caching cases again. Without the memory tier, every hit has to come from the store. */
const cachingOn = (store: string, hotTier: boolean, ...more: string[]) => ({
  test: {
    ...common,
    name: hotTier ? store : `long, ${store} without a memory tier`,
    include: ['test/caching/*.test.ts', ...more],
    provide: { store, hotTier },
  },
})

/** `npm test` leaves these to `npm run test:long`, and also the projects whose names begin with "long". */
const LONG = [
  'test/stores/{cases,contract,disk,model,outage,upgrade}.test.ts',
  'test/stores/redis-{access,cluster,uris}.test.ts',
  'test/front/handshakes.test.ts',
  'test/edge/collector.test.ts',
  'test/memory/stores.test.ts',
  'test/esi/symfony.test.ts',
  'test/fleet/{handover,leases,runtime,signals,waiting,workers}.test.ts',
  'test/{browser/{dashboard,video},core/{redis,variants},soak/soak}.test.ts',
  'test/{fuzz/quick,simulation/simulation}.test.ts',
]
const onHeap = { ...common, provide: { store: 'heap', hotTier: true } }

export default defineConfig({
  test: {
    globalSetup: 'test/support/programs.js',
    // Many tests mostly wait for the processes that they start.
    maxWorkers: 3,
    projects: [
      {
        test: {
          ...onHeap,
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: [...configDefaults.exclude, ...LONG],
        },
      },
      { test: { ...onHeap, name: 'long', include: LONG } },
      // The memory tier treats every outside store alike.
      cachingOn('redis', true),
      // What a purge names is the same on every store, so one is enough to see it reach stored records.
      cachingOn('redis', false, 'test/purging/{spellings,tags}.test.ts'),
      ...['disk', 'memcached'].map((store) => cachingOn(store, false)),
      {
        test: {
          ...cachingOn('heap', true).test,
          name: 'long, HTTP/2',
          provide: { store: 'heap', hotTier: true, http2: true },
        },
      },
    ],
  },
})
