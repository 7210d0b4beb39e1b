import pLimit from 'p-limit'

/**
 * Runs a task that makes one file call at a time. All disk stores together leave one of libuv's threads free, so that
 * a disk that hangs cannot stop DNS look-ups, and with them the requests to the upstream.
 */
export const onDiskThread = pLimit(Math.max((Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1, 1))
