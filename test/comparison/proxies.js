import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { startLarder } from '../../scripts/larder.js'
import { temporaryFolder } from '../../scripts/lifecycle.js'
import { freePort, LOOPBACK, loopbackUrl } from '../../scripts/ports.js'
import { findProgram, startServer } from '../../scripts/processes.js'
import { installDebianPackages } from '../support/programs.js'
import { startBackend } from './backend.js'

// All four keep connections to the backend, cache nothing under /off/, and serve nothing stale unless a response says so.
// `lifetime` is in seconds, for responses that state none, and may be 0.

const nginxConfig = ({ port, backend, folder, lifetime }) => `
daemon off;
pid ${folder}/nginx.pid;
events {}
http {
  access_log off;
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder}/${use};`).join(' ')}
  proxy_cache_path ${folder}/cache keys_zone=all:64m;
  ${lifetime ? `proxy_cache_valid 200 203 204 300 301 308 404 405 410 414 501 ${lifetime}s;` : ''}
  proxy_http_version 1.1;
  proxy_set_header Connection "";
  upstream backend { server ${LOOPBACK}:${backend}; keepalive 8; }
  server {
    listen ${LOOPBACK}:${port};
    location /on/ { proxy_pass http://backend; proxy_cache all; }
    location /off/ { proxy_pass http://backend; }
  }
}
`

// While Varnish streams, what a client gets of a broken body depends on timing.
const varnishConfig = ({ backend }) => `
vcl 4.1;
backend default { .host = "${LOOPBACK}"; .port = "${backend}"; }
sub vcl_recv { if (req.url ~ "^/off/") { return (pass); } }
sub vcl_backend_response { set beresp.do_stream = false; }
`

// HAProxy has no default lifetime as such: it stores a response without one if, and only if, it has a validator.
const haproxyConfig = ({ port, backend, lifetime }) => `
global
  nbthread 1
  maxconn 100
defaults
  mode http
  timeout connect 60s
  timeout client 60s
  timeout server 60s
cache all
  total-max-size 256
  max-age 86400
  process-vary on
listen proxy
  bind ${LOOPBACK}:${port}
  acl stated res.fhdr(cache-control) -m found
  acl stated res.fhdr(expires) -m found
  http-request cache-use all if { path_beg /on/ }
  ${lifetime ? `http-response set-header Cache-Control max-age=${lifetime} unless stated` : ''}
  http-response cache-store all if stated
  server backend ${LOOPBACK}:${backend}
`

function start(name, program, config, { port, folder }, argsFor) {
  const file = join(folder, 'config')
  writeFileSync(file, config)
  return startServer({ name, port, command: findProgram(program), args: argsFor(file) })
}

const PROXIES = {
  Larder: ({ port, backend, lifetime }) =>
    startLarder({
      port,
      upstream: loopbackUrl(backend),
      config: { cache: { defaultTtl: `${lifetime}s`, staleIfError: 0 }, routes: [{ path: '/off/*', cache: false }] },
    }),
  nginx: (setting) =>
    start('nginx', 'nginx', nginxConfig(setting), setting, (file) => [
      '-p',
      setting.folder,
      '-e',
      'stderr',
      '-c',
      file,
    ]),
  Varnish: (setting) =>
    start('Varnish', 'varnishd', varnishConfig(setting), setting, (file) => [
      ...['-F', '-f', file, '-n', join(setting.folder, 'varnish'), '-a', `${LOOPBACK}:${setting.port}`, '-T', 'none'],
      ...['-s', 'malloc,256m', '-t', `${setting.lifetime}`, '-p', 'default_grace=0', '-p', 'thread_pool_min=10'],
      // Varnish 7.1 goes down on some malformed Content-Range fields. No request here has a Range.
      ...['-p', 'http_range_support=off'],
    ]),
  HAProxy: (setting) => start('HAProxy', 'haproxy', haproxyConfig(setting), setting, (file) => ['-db', '-f', file]),
}

/** Starts Larder and then its three peers, each with a backend of its own. */
export async function startProxies(lifetime) {
  installDebianPackages(['nginx', 'varnish', 'haproxy'])
  const proxies = []
  for (const [name, startProxy] of Object.entries(PROXIES)) {
    const backend = await startBackend()
    const folder = temporaryFolder().path
    // Started as root, nginx and Varnish go on as other users.
    chmodSync(folder, 0o755)
    const { port } = await startProxy({ port: await freePort(), backend: backend.port, folder, lifetime })
    proxies.push({ name, port, backend })
  }
  return proxies
}
