// Numbers as they are written, which can say more than a double does.

/** A number of the result that is to be written with certain digits. */
export class Digits {
  text: string
  readonly double: number

  constructor(text: string) {
    this.text = text
    this.double = Number(text)
  }
}

export function shortest(double: number): string {
  return Object.is(double, -0) ? '-0' : String(double)
}

/** `1.50` and `15e-1` are the same number. Two that only round to the same double are not. */
export function sameNumber(one: string, other: string): boolean {
  if (one === other) return true
  if (/[eE]/.test(one) || /[eE]/.test(other)) return normalised(one) === normalised(other)
  return trimmed(one) === trimmed(other)
}

export function significantDigits(literal: string): string {
  const digits = literal.replace(/[eE].*/, '').replace('.', '')
  const first = digits.search(/[1-9]/)
  if (first < 0) return ''

  let end = digits.length
  while (digits[end - 1] === '0') end--
  return digits.slice(first, end)
}

/** Without the zeros that end a fraction. */
function trimmed(literal: string): string {
  if (!literal.includes('.')) return literal
  let end = literal.length
  while (literal[end - 1] === '0') end--
  return literal.slice(0, literal[end - 1] === '.' ? end - 1 : end)
}

function normalised(literal: string): string {
  const [, sign, whole, fraction = '', exponent = '0'] =
    /^(-?)(\d+)(?:\.(\d+))?(?:[eE](.+))?$/.exec(literal) ?? []
  // Infinity, or an exponent too long to count with.
  if (whole === undefined || exponent.length > 15) return literal

  const first = (whole + fraction).search(/[1-9]/)
  if (first < 0) return `${sign}0`
  return `${sign}.${significantDigits(literal)}e${Number(exponent) + whole.length - first}`
}
