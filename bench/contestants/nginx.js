import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { LOOPBACK } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'

// sendfile saves a copy but costs a second system call, which pays only for large bodies.
// tcp_nopush stays off: on loopback it held large responses back by 40 ms and cost 40% of the rate per CPU-second.
const SENDFILE_FROM = 32 * 1024
// nginx has no word for unlimited.
const UNLIMITED = 2_000_000_000

const config = ({ port, backend, folder, bodySize }) => `
daemon off;
worker_processes 1;
worker_rlimit_nofile 4096;
pid ${folder}/nginx.pid;
events { worker_connections 1024; }
http {
  access_log off;
  sendfile ${bodySize >= SENDFILE_FROM ? 'on' : 'off'};
  keepalive_requests ${UNLIMITED};
  open_file_cache max=2048 inactive=1h;
  open_file_cache_valid 1h;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder}/${use};`).join(' ')}
  proxy_cache_path ${folder}/cache keys_zone=bench:16m inactive=1d use_temp_path=off;
  upstream backend {
    server ${LOOPBACK}:${backend.port};
    keepalive 128;
    keepalive_requests ${UNLIMITED};
  }
  server {
    listen ${LOOPBACK}:${port};
    location / {
      proxy_pass http://backend;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      proxy_cache bench;
    }
  }
}
`

export const nginx = {
  name: 'nginx',
  program: { command: 'nginx', debianPackage: 'nginx', versionFlag: '-v' },
  start(setting) {
    const { port, core, folder } = setting
    const file = join(folder, 'nginx.conf')
    writeFileSync(file, config(setting))
    const args = ['-p', folder, '-e', 'stderr', '-c', file]
    return startServer({ name: 'nginx', command: findProgram('nginx'), args, port, core })
  },
}
