export default function Page() {
  return <h1>All about us</h1>
}
