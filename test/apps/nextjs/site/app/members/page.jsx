export default function Page() {
  return <h1>For members only</h1>
}
