export default function Page() {
  return <h1>For staff only</h1>
}
