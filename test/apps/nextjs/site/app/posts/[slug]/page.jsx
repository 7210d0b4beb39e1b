export const generateStaticParams = () => ['apples', 'bread', 'cheese'].map((slug) => ({ slug }))

export default async function Page({ params }) {
  return <h1>{`All about ${(await params).slug}`}</h1>
}
