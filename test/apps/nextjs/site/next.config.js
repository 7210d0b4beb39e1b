// Without the root, Next.js would take Larder's lockfile for the top of a workspace.
export default { turbopack: { root: import.meta.dirname } }
