/** Cases that Larder fails on purpose, as id → reason. The run fails if one of them passes or does not exist. */
export const EXPECTED_FAILURES = {}
