export const EXPLAINED = []
