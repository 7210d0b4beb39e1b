export const revalidate = 60

export default function Page() {
  return <h1>All about the news</h1>
}
