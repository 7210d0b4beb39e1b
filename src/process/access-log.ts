import type { Logger } from 'pino'
import type { Reporter, RequestRecord } from '../proxy/transaction.ts'

// Query parameters that commonly carry a credential. It is a net for the usual names, not a guarantee.
const SECRET_NAME =
  /token|secret|pass(?:word|wd|$)|pwd|sig(?:nature)?$|credential|session|auth(?:orization)?$|jwt|key$|^code$|^sid$/i

/** One line per request. With the access log off, only the requests that Larder or the upstream failed. */
export function accessLog(logger: Logger, access: boolean): Reporter {
  return {
    wantsAll: access && logger.isLevelEnabled('info'),
    healthChanged(server, trouble): void {
      if (trouble === undefined) logger.info({ server }, 'upstream server is back')
      else logger.warn({ server, error: trouble }, 'upstream server is out of service')
    },
    refreshFailed({ host, target }, { kind, message }): void {
      logger.error({ host, url: loggable(target), reason: kind, error: message }, 'refresh failed')
    },
    report(record: RequestRecord): void {
      const { client, method, host, target, status, outcome, reason, milliseconds, bytes, error } = record
      const serious =
        error !== undefined && (error.isUpstream || error.kind === 'internal-error' || error.kind === 'loop')
      if (!serious && !this.wantsAll) return
      const line = {
        client,
        method,
        host,
        url: target && loggable(target),
        status,
        outcome,
        reason,
        collapsed: record.collapsed || undefined,
        ms: this.wantsAll ? Math.round(milliseconds * 100) / 100 : undefined,
        bytes,
        complete: record.complete && undefined,
        error: error?.message,
      }
      logger[serious ? 'error' : 'info'](line, 'request')
    },
  }
}

/** The target without the values of secret parameters. */
export function loggable(target: string): string {
  const mark = target.indexOf('?') + 1
  if (mark === 0) return target
  const pairs = target
    .slice(mark)
    .split('&')
    .map((pair) => {
      const name = pair.slice(0, Math.max(pair.indexOf('='), 0))
      return SECRET_NAME.test(name) ? `${name}=***` : pair
    })
  return target.slice(0, mark) + pairs.join('&')
}
