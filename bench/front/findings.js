import { whole } from '../report.js'

export const mustBeZero = (measure, count) => ({ measure, value: whole(count), target: '0', met: count === 0 })
