export default function Page() {
  return <h1>All about the pantry</h1>
}
