import { connect } from 'node:http2'
import { Client, Download } from './client.ts'

/** The same requests over HTTP/2, each on a session of its own. */
export class Http2Client extends Client {
  session() {
    return connect(this.url, { rejectUnauthorized: false, maxSessionMemory: 100, maxSendHeaderBlockLength: 1e6 }).on(
      'error',
      () => {},
    )
  }

  open(path, { method = 'GET', headers = {}, body, onInterim = () => {} } = {}) {
    // HTTP/2 has no Connection field to test.
    if (headers.Connection) return super.open(path, { method, headers, body, onInterim })
    const { Host, ...fields } = headers
    const [, authority = Host ?? this.host, target] = /^(?:http:\/\/([^/]*))?(.*)$/s.exec(path)
    const session = this.session()
    const pseudo = { ':method': method, ':path': target, ':authority': authority }
    const stream = session.request({ ...pseudo, ...fields }, { endStream: body === undefined })
    if (body !== undefined) stream.end(body)
    stream.on('close', () => session.close()).on('trailers', (trailers) => Object.assign(stream, { trailers }))
    // The answer to a ping shows that the proxy has read what came before it.
    this.unsent.push(
      new Promise((resolve) =>
        session.on('close', resolve).on('remoteSettings', () => session.closed || session.ping(resolve)),
      ),
    )
    const download = new Promise((resolve, reject) => {
      stream.on('headers', (head) => onInterim({ statusCode: head[':status'], headers: head })).on('error', reject)
      stream.on('response', (head, _, rawHeaders) =>
        resolve(new Download(head[':status'], head, Object.assign(stream, { rawHeaders, trailers: {} }))),
      )
    })
    const leave = () => {
      download.catch(() => {})
      stream.close(8)
    }
    return Object.assign(download, { leave })
  }
}
