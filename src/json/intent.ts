// Whether a callback means its argument or its result: an arrow function returns its last expression either way.
import { type Document, Members } from './document.js'
import { Matcher } from './match.js'
import { MAX_DEPTH } from './scan.js'
import { returnsByProduct, returnsCallOf } from './source.js'
import { scalarAt } from './tokens.js'
import { isContainer } from './value.js'

/** More than any document has. Only a value that shares its parts over and over gets there. */
const MAX_VISITS = 2 ** 26

/**
 * The new document is the argument, unless the callback returns a new object or array. If it has changed the
 * argument too, what it returns must be built on that.
 */
export function intended(document: Document, returned: unknown, callback: object): unknown {
  const { path, text, value, origins } = document
  if (!isContainer(value)) return returned === undefined ? value : returned

  // `c.count++`, `c.list.pop()`, `c.db ??= {}`
  const isNew =
    isContainer(returned) && returned !== value && origins.idOf(returned) < 0 && !holds(value, returned)
  if (!isNew) return value

  // `{ ...c, more }`
  if (!Array.isArray(value) && keepsKeys(value, returned)) return returned

  const isUnchanged = new Matcher(text, { thorough: true }).matchesAll(value)
  if (
    (isUnchanged && !looksIdle(value, returned, callback)) ||
    keepsItems(document, returned, callback) ||
    holds(returned, value)
  )
    return returned

  throw new TypeError(
    `'${path}': the callback returned what may be only a part of the document. To change the document, put the ` +
      'callback in braces and return nothing. To replace it, leave it unchanged and return a copy.',
  )
}

/** What `c.list.splice(9, 1)` and `list.map((each) => (each.on = true))` return when they have nothing to do. */
function looksIdle(value: object, returned: object, callback: object): boolean {
  if (!Array.isArray(returned)) return false
  if (!Array.isArray(value)) return returned.length === 0 || returnsByProduct(callback)
  // No value tells an empty by-product from a `filter` that keeps nothing.
  if (returnsByProduct(callback)) return value.length > 0

  const [first] = returned
  const isRepetition = returned.length > 1 && !isContainer(first) && returned.every((item) => item === first)
  return isRepetition && returned.length === value.length && value.every(isContainer)
}

/** Also true where the search runs away, as in a cycle: `whole` is then checked, and refused for that. */
function holds(whole: object, part: object): boolean {
  let visits = 0
  function search(container: object, depth: number): boolean {
    if (container === part || depth > MAX_DEPTH) return true
    const items = Array.isArray(container) ? container : Object.values(container)
    visits += items.length
    return visits > MAX_VISITS || items.some((item) => isContainer(item) && search(item, depth + 1))
  }
  return search(whole, 0)
}

function keepsItems(document: Document, returned: object, callback: object): boolean {
  const { value } = document
  if (!Array.isArray(value) || !Array.isArray(returned)) return false
  if (returned.length === 0) return returnsCallOf(callback, 'filter') && !returnsByProduct(callback)

  // `[...list, more]`, `list.map((each) => ({ ...each, more }))`
  const startsAlike =
    returned.length >= value.length && value.every((item, at) => keepsKeys(item, returned[at]))
  if (!startsAlike && !includesAll(value, returned) && !includesAll(returned, value)) return false
  return !wereTakenOut(document, returned, returnsCallOf(callback, 'splice'))
}

/** Whether `copy` is `original`, or is of its kind and has all of its keys. */
function keepsKeys(original: unknown, copy: unknown): boolean {
  if (original === copy) return true
  if (!isContainer(original) || !isContainer(copy) || Array.isArray(original) !== Array.isArray(copy))
    return false
  if (Array.isArray(original)) return (copy as unknown[]).length >= original.length
  return Object.entries(original).every(([key, item]) => item === undefined || Object.hasOwn(copy, key))
}

function includesAll(list: unknown[], items: unknown[]): boolean {
  const present = new Set(list)
  return items.every((item) => present.has(item))
}

/** Whether `items` can be what a `splice` of the root returned. One that also inserts may have put some back. */
function wereTakenOut(document: Document, items: unknown[], mayInsert: boolean): boolean {
  const members = new Members(document, document.root)
  if (items.length > members.length) return false

  const counts = new Map(items.map((item) => [item, 0]))
  const count = (item: unknown, by: number): unknown =>
    counts.has(item) && counts.set(item, (counts.get(item) ?? 0) + by)
  for (let index = 0; index < members.length; index++) {
    const { start, end, id } = members.value(index)
    count(id < 0 ? scalarAt(document.text, start, end) : document.origins.value(id), 1)
  }
  if ([...counts.values()].includes(0)) return false

  for (const item of document.value as unknown[]) count(item, -1)
  const isGone = (left: number): boolean => left > 0
  return mayInsert ? [...counts.values()].some(isGone) : [...counts.values()].every(isGone)
}
