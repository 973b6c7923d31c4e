// Which digits each long number of the result gets, judged by what the callback read. See docs/internals/json.md.
import { type Key, SHORT_NUMBER } from './document.js'

/** How many of an object's values are used to recognise a copy of it. */
const MAX_FEATURES = 16

/** A number of the file, or a copy in the result, with the digits to write. */
export class Digits {
  /** The result has this number of the file in its own object or array. */
  stayed = false
  /** For a copy that a `map` made: the numbers that its callback read meanwhile. */
  mappedFrom: Digits[] = []

  constructor(
    public text: string,
    readonly double: number,
    /** The containers around the number, from the root, and the key that leads on from each. */
    readonly holders: object[],
    readonly keys: Key[],
  ) {}
}

/** The uses of one double: in the file, by the callback (with repeats), and at new places in the result. */
export interface Uses {
  numbers: Digits[]
  reads: Digits[]
  copies: Digits[]
}

export function shortest(double: number): string {
  return Object.is(double, -0) ? '-0' : String(double)
}

/** `1.50` and `15e-1` are the same number. Two that only round to the same double are not. */
export function sameNumber(one: string, other: string): boolean {
  if (one === other) return true
  const isPadded = /[eE]|\..*0$/
  return (isPadded.test(one) || isPadded.test(other)) && normalised(one) === normalised(other)
}

/** The significant digits and the exponent, such as `-15e1` for -1.50. */
function normalised(literal: string): string {
  const [, sign, whole, fraction = '', exponent = '0'] =
    /^(-?)(\d+)(?:\.(\d+))?(?:[eE](.+))?$/.exec(literal) ?? []
  // Infinity, or an exponent too long to count with.
  if (whole === undefined || exponent.length > SHORT_NUMBER) return literal

  const digits = whole + fraction
  const first = digits.search(/[1-9]/)
  let end = digits.length
  while (digits[end - 1] === '0') end--
  return first < 0
    ? `${sign}0`
    : `${sign}${digits.slice(first, end)}e${Number(exponent) + whole.length - first}`
}

/** A callback may well write its own 0, 0.1 or 2 ** 53, but not its own copy of an id's digits. */
export function isRound(double: number): boolean {
  const size = Math.abs(double)
  return size === 2 ** Math.round(Math.log2(size)) || Number(size.toPrecision(SHORT_NUMBER)) === size
}

/** Gives each copy the digits of its source. A copy starts with the shortest spelling. False if digits are unknown. */
export function assignDigits({ numbers, reads, copies }: Uses): boolean {
  const double = copies[0]?.double
  if (double === undefined) return true

  const gone = numbers.filter(({ stayed }) => !stayed)
  const grew = copies.length > gone.length
  // A callback that read nothing may use an earlier reading of the file.
  const sources = reads.length > 0 ? reads : numbers
  const assign = (to: Digits[]): boolean =>
    to.length === 0 || assignOnly(sources, to) || assignTwins(sources, to, numbers)

  if (!isRound(double) || (reads.length > 0 && !grew)) {
    // An id from outside may refer to a record of the file, but must not become the id of a second record.
    const keys = new Set(grew && reads.length === 0 ? numbers.map(keyOf) : [])
    return !copies.some((copy) => keys.has(keyOf(copy))) && assign(copies)
  }

  // A round number that replaces none of the file's is the callback's own, unless a spare read could explain it.
  const successors = successorsOf(reads.length > 0 ? [...new Set(reads)] : gone, copies)
  if (reads.length > 0 && Math.abs(double) > Number.MAX_SAFE_INTEGER)
    return (successors.length === 0 || copies.length <= reads.length) && assign(copies)
  if (reads.length > successors.length || reads.some(({ stayed }) => stayed))
    return reads.every(({ text }) => sameNumber(text, shortest(double)))
  return (Number.isFinite(double) || successors.length === copies.length) && assign(successors)
}

/** At most one copy for each source: those with a source's key and the most similar surroundings. */
function successorsOf(sources: Digits[], copies: Digits[]): Digits[] {
  const featuresOf = featureFinder()
  const surroundings = (number: Digits): string[] => {
    const [list, index] = [number.holders.at(-1) as unknown[], number.keys.at(-1)]
    const beside = typeof index === 'number' ? [-1, 1].map((by) => by + describe(list[index + by])) : []
    return [...featuresOf(number).flat(), ...beside]
  }

  const known = new Set(sources.flatMap(surroundings))
  const ranked = copies
    .filter((copy) => known.has(keyOf(copy)))
    .map((copy) => ({ copy, score: surroundings(copy).filter((each) => known.has(each)).length }))
    .sort((a, b) => b.score - a.score)
  const best = new Set(ranked.slice(0, sources.length).map(({ copy }) => copy))
  return copies.filter((copy) => best.has(copy))
}

/** Works if all sources are the same number. */
function assignOnly(sources: Digits[], copies: Digits[]): boolean {
  const text = sources[0]?.text
  if (text === undefined || !sources.every((source) => sameNumber(source.text, text))) return false

  for (const copy of copies) copy.text = text
  return true
}

/** A copy's source is shown by the `map` that made it, by features that only one twin has, or by the order of reads. */
function assignTwins(reads: Digits[], copies: Digits[], numbers: Digits[]): boolean {
  const sources = new Set(reads)
  const holders = new Set(reads.map((read) => read.holders.at(-1)))
  if (copies.some((copy) => holders.has(copy.holders.at(-1)))) return false

  const featuresOf = featureFinder()
  const owners = new Map<string, { count: number; only: Digits[] }>()
  for (const source of sources) {
    for (const feature of featuresOf(source).flat()) {
      const { count, only } = owners.get(feature) ?? { count: 0, only: [source] }
      owners.set(feature, {
        count: count + 1,
        only: only.filter(({ text }) => sameNumber(text, source.text)),
      })
    }
  }

  // As by `structuredClone`: each was read once, in the file's order. The clone may then be filtered or sorted.
  const wereReadOnce =
    reads === numbers || (reads.length === sources.size && !reads.some(({ stayed }) => stayed))
  const isClone =
    wereReadOnce && numbers.filter((each) => sources.has(each)).every((each, at) => each === reads[at])
  const inOrder = lastReads(reads, copies.length)
  let isReordered = false
  let usesOrder = false
  let unrecognised = 0

  for (const [at, copy] of copies.entries()) {
    const read = inOrder?.[at]
    const own = featuresOf(copy)
    const votes = own.map((kind) => kind.flatMap((feature) => owners.get(feature)?.only ?? []))
    const strongest = votes.find((kind) => kind.length > 0)
    const trustsMap = read || (isClone && copy.mappedFrom.every((each) => keyOf(each) === keyOf(copy)))

    if (trustsMap && assignOnly(copy.mappedFrom, [copy])) {
      isReordered ||= copy.text !== read?.text
    } else if (strongest) {
      if (!assignOnly(strongest, [copy])) return false
      if (read && sameNumber(read.text, copy.text)) continue

      // A callback may turn one record's rank or flag into another's, so only a key or a string overrules the order.
      const [byKey, byString] = votes.map((kind) => kind === strongest)
      // `({ b, ...rest }) => rest` reads out of order.
      const isRest = byKey && wereReadOnce && !read
      if (!isRest && !(isClone && (byKey || byString))) return false
      isReordered = true
    } else {
      if (!read) return false
      const isKept = (feature: string): boolean =>
        owners.get(feature)?.count === sources.size || own.flat().includes(feature)
      if (keyOf(read) !== keyOf(copy) || !featuresOf(read).flat().every(isKept)) unrecognised++
      copy.text = read.text
      usesOrder = true
    }
  }

  // A single copy that is like no source can only come from the read that is left.
  return unrecognised <= 1 && !(usesOrder && isReordered)
}

/** The reads that made `count` copies. Further reads are ignored only if they went over all numbers evenly. */
function lastReads(reads: Digits[], count: number): Digits[] | undefined {
  const distinct = [...new Set(reads.toReversed())].reverse()
  const chosen = distinct.length === count ? distinct : reads.slice(-count)

  const spare = new Map<Digits, number>()
  for (const read of reads) spare.set(read, (spare.get(read) ?? 0) + 1)
  for (const read of chosen) spare.set(read, (spare.get(read) ?? 0) - 1)
  return chosen.length === count && new Set(spare.values()).size === 1 ? chosen : undefined
}

/** An index does not identify a number, since items are often moved. */
const nameOf = (key: Key | undefined): string => (typeof key === 'string' ? JSON.stringify(key) : '[]')
const keyOf = ({ keys }: Digits): string => nameOf(keys.at(-1))
const describe = (value: unknown): string =>
  Object(value) === value ? 'object' : `${typeof value} ${String(value)}`

/** What a number is recognised by, strongest first: its key, the strings and other values around it, its path. */
function featureFinder(): (number: Digits) => string[][] {
  const entries = new Map<object, [string, unknown][]>()

  return (number) => {
    const [strings, others]: [string[], string[]] = [[], []]
    const add = (holder: object, prefix: string, depth: number): void => {
      if (!entries.has(holder)) entries.set(holder, Object.entries(holder).slice(0, MAX_FEATURES))
      for (const [key, value] of entries.get(holder) ?? []) {
        const kind = typeof value === 'string' ? strings : others
        if (Object(value) !== value) kind.push(`${prefix}.${key} ${describe(value)}`)
        else if (depth > 0) add(value as object, `${prefix}.${key}`, depth - 1)
      }
    }

    // A list in a list is a record too, such as `[id, name]`.
    const isRow = number.keys.length > 1 && number.keys.slice(-2).every((key) => typeof key === 'number')
    const objects = number.holders
      .toReversed()
      .filter((holder, up) => !Array.isArray(holder) || (isRow && up === 0))
    for (const [up, object] of objects.entries()) add(object, `${keyOf(number)} ${up}`, up === 0 ? 2 : 0)
    return [[keyOf(number)], strings, others, [`/${number.keys.map(nameOf).join('/')}`]]
  }
}
