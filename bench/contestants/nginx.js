import { chmodSync, statfsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

// sendfile saves a copy but costs a second system call, which pays only for large bodies.
// tcp_nopush stays off: on loopback it held large responses back by 40 ms and cost 40% of the rate per CPU-second.
const SENDFILE_FROM = 32 * 1024
// nginx has no word for unlimited.
const UNLIMITED = 2_000_000_000
const SHARED_MEMORY = '/dev/shm'
/** More than any workload has URLs, so that no hit has to open a file. */
const OPEN_FILES = 12_000
const ROOM_FOR_FILLS = 3 * 2 ** 30

const config = ({ port, backend, folder, cacheFolder, bodySize, connections = 0, workers = 1, tls, compress }) => `
daemon off;
worker_processes ${workers};
worker_rlimit_nofile ${connections + OPEN_FILES + 2048};
pid ${folder}/nginx.pid;
events { worker_connections ${2 * connections + 1024}; }
http {
  access_log off;
  gzip ${compress ? 'on' : 'off'};
  sendfile ${bodySize >= SENDFILE_FROM ? 'on' : 'off'};
  keepalive_requests ${UNLIMITED};
  open_file_cache max=${OPEN_FILES} inactive=1h;
  open_file_cache_valid 1h;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder}/${use};`).join(' ')}
  proxy_cache_path ${cacheFolder}/cache keys_zone=bench:64m inactive=1d use_temp_path=off;
  client_max_body_size 0;
  client_body_buffer_size 256k;
  upstream backend {
    server ${LOOPBACK}:${backend.port};
    keepalive 128;
    keepalive_requests ${UNLIMITED};
  }
  server {
    listen ${LOOPBACK}:${port} backlog=4096 ${tls ? 'ssl http2' : ''};
    ${tls ? `ssl_protocols TLSv1.3; ssl_certificate ${tls.cert}; ssl_certificate_key ${tls.key};` : ''}
    location / {
      proxy_pass http://backend;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_cache bench;
    }
  }
}
`

/** nginx makes a file for each fill, which is cheapest in memory. A container's /dev/shm is often too small for that. */
function folderForFills() {
  const { bavail, bsize } = statfsSync(SHARED_MEMORY)
  if (bavail * bsize < ROOM_FOR_FILLS) {
    console.error(`${SHARED_MEMORY} is too small, so nginx fills its cache on disk, and is not at its best.`)
    return undefined
  }
  const folder = temporaryFolder(SHARED_MEMORY)
  chmodSync(folder.path, 0o755)
  return folder
}

export const nginx = {
  name: 'nginx',
  program: { command: 'nginx', debianPackage: 'nginx', versionFlag: '-v' },
  async start(setting) {
    const { port, core, folder, fills } = setting
    const inMemory = fills ? folderForFills() : undefined
    const file = join(folder, 'nginx.conf')
    writeFileSync(file, config({ ...setting, cacheFolder: inMemory?.path ?? folder }))
    const args = ['-p', folder, '-e', 'stderr', '-c', file]
    const server = await startServer({ name: 'nginx', command: findProgram('nginx'), args, port, core })
    return { ...server, stop: () => server.stop().then(inMemory?.remove) }
  },
}
