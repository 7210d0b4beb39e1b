const each = (reason, ids) => Object.fromEntries(ids.map((id) => [id, reason]))

/** Cases that Larder fails on purpose, as id → reason. The run fails if one of them passes or does not exist. */
export const EXPECTED_FAILURES = {
  ...each('RFC 9111 §5.1 is newer than the case: an invalid Age is ignored, and of several the first counts.', [
    'age-parse-nonnumeric',
    'age-parse-negative',
    'age-parse-float',
    'age-parse-prefix-twoline',
    'age-parse-dup-0',
    'age-parse-dup-0-twoline',
    'age-parse-dup-old',
    'age-parse-parameter',
    'age-parse-numeric-parameter',
  ]),
  ...each('Larder answers 502 and not stale, but the case wants a response from an origin that has hung up.', [
    'stale-close-must-revalidate',
    'stale-close-proxy-revalidate',
    'stale-close-no-cache',
    'stale-close-s-maxage=2',
  ]),
  ...each('By default a response that sets a cookie is not stored, so that no cookie reaches another user.', [
    'headers-store-Set-Cookie',
    '304-etag-update-response-Set-Cookie',
    'other-set-cookie',
  ]),
  '304-etag-update-response-ETag': 'RFC 9111 §4.3.4: a 304 with another ETag updates nothing, so Larder fetches anew.',
  ...each('Optimal only. Larder fetches and stores whole responses, and cuts ranges from those.', [
    'partial-store-partial-reuse-partial',
    'partial-store-partial-reuse-partial-byterange',
    'partial-store-partial-reuse-partial-absent',
    'partial-store-partial-reuse-partial-suffix',
    'partial-store-partial-complete',
  ]),
  'conditional-lm-fresh-no-lm':
    'Optimal only. It wants a 304 for a date before Date; RFC 9111 §4.3.2 takes Date as the time of modification.',
}
