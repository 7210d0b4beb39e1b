export const OPEN = { admin: { listen: '127.0.0.1:0' }, purge: { allow: ['127.0.0.0/8'] } }

/**
 * Fills the cache with two variants of each page, given by its host and target with its fields,
 * and returns a function that lists the pages which no longer hit.
 */
export async function stock(backend, proxy, pages) {
  backend.serve('*', ({ url, headers }) => ({ headers: { Vary: 'X-A', ...pages[headers['x-forwarded-host'] + url] } }))
  const gone = async () => {
    const missing = []
    for (const page of Object.keys(pages)) {
      const variants = await proxy.crowd(2, `http://${page}`, (index) => ({ 'X-A': index }))
      const misses = variants.filter(({ cache }) => !cache.includes('hit')).length
      if (misses > 0) missing.push(misses === 2 ? page : `one variant of ${page}`)
    }
    return missing
  }
  await gone()
  return gone
}
