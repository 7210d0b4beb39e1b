import assert from 'node:assert/strict'

const unescaped = (text) => text.replace(/&(?:amp|#0?38);/g, '&').replaceAll('&quot;', '"')

/** The attributes of each element with this name. Good enough for the markup that these applications write. */
export function elements(html, name) {
  return [...html.matchAll(new RegExp(`<${name}\\s[^>]*>`, 'g'))].map(([tag]) => {
    const attributes = [...tag.matchAll(/([\w-]+)=(["'])(.*?)\2/gs)]
    return Object.fromEntries(attributes.map(([, key, , value]) => [key.toLowerCase(), unescaped(value)]))
  })
}

/** The page's own styles, scripts and images. */
export function assetsOf({ text, url }) {
  const styles = elements(text, 'link').filter(({ rel }) => rel === 'stylesheet')
  const links = [...styles, ...elements(text, '(?:script|img)')].map(({ href, src }) => href ?? src).filter(Boolean)
  return links.map((link) => new URL(link, url)).filter(({ origin }) => origin === url.origin)
}

/** The form that has a field with this name. */
export function formOf({ text, url, status }, field) {
  const html = text.match(/<form\s.*?<\/form>/gs)?.find((form) => new RegExp(`name=["']${field}["']`).test(form))
  assert(html, `${url} (${status}) has no form with the field ${field}`)
  const [{ action = '', enctype }] = elements(html, 'form')
  const hidden = elements(html, 'input').filter(({ type }) => type === 'hidden')
  return {
    action: new URL(action, url),
    isMultipart: enctype === 'multipart/form-data',
    hidden: Object.fromEntries(hidden.map(({ name, value = '' }) => [name, value])),
  }
}
