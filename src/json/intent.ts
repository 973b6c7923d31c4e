// Whether a callback means its argument or its result: an arrow function returns its last expression either way.
import { type Document, Members } from './document.js'
import { Matcher } from './match.js'
import { defineMethod } from './numbers.js'
import { MAX_DEPTH, scalarAt, scan } from './syntax.js'
import { isContainer } from './value.js'

/** More than any document has. Only a value that shares its parts over and over gets there. */
const MAX_VISITS = 2 ** 26
/** Only the arrays among this many containers are watched, which keeps large files fast. */
const MAX_WATCHED = 10_000

/** For each array that a `splice` of a document returned: the list that it came from, and its length then. */
const spliced = new WeakMap<object, { list: unknown[]; length: number }>()

/** Call it before the callback. The values do not show a `splice` that changed nothing. */
export function watchLists({ containers }: Document): void {
  for (const list of containers.slice(0, MAX_WATCHED)) {
    if (!Array.isArray(list)) continue
    const { splice } = list

    defineMethod(list, 'splice', (...args) => {
      const removed = Reflect.apply(splice, list, args)
      spliced.set(removed, { list, length: removed.length })
      return removed
    })
  }
}

/** A returned object or array that is not, and was not, a part of the argument is the new document. */
export function intended(document: Document, returned: unknown): unknown {
  const { path, value } = document
  if (!isContainer(value)) return returned === undefined ? value : returned
  if (!isContainer(returned) || document.idOf(returned) >= 0 || holds(value, returned)) return value
  if (!isAccidentalReturn(document, value, returned)) return returned

  throw new TypeError(
    `'${path}': the callback returned what may be only a part of the document. To change the document, put the ` +
      'callback in braces and return nothing. To replace it, leave it unchanged and return a copy.',
  )
}

function isAccidentalReturn(document: Document, value: object, returned: object): boolean {
  const isList = Array.isArray(value)
  const items = Array.isArray(returned) ? returned : undefined
  // `{ ...config, more }`
  if (!isList && !items && Object.keys(returned).some((key) => Object.hasOwn(value, key))) return false

  const splice = spliced.get(returned)
  if (items && splice?.length === items.length) {
    if (splice.list !== value) return true
    // `list.unshift(item); return list.splice(0, 10)` returns more than was taken out of the file's list.
    if (wereTakenOut(document, items, [])) return items.length + splice.list.length > 0
  }

  if (items?.length === 0) return !isList
  const matcher = new Matcher(document.text, { thorough: true })
  if (matcher.matchesAll(value) || holds(returned, value)) return false
  if (!isList) return items !== undefined || hasNoKeyOf(document, returned, value)

  const isCopy = items?.length === value.length && items.every((item, at) => item === value[at])
  if (items && !isCopy && wereTakenOut(document, items, value)) return true

  if (!changedAnObject(document, matcher)) return false
  // What the callback has just assigned shares its keys with the document only because of that assignment.
  return hasNoKeyOf(document, returned, wereAssigned(document, value, items) ? {} : value)
}

/** `list.map((user) => (user.options = {}))`: each item is a new value that is now inside one of the list's items. */
function wereAssigned(document: Document, list: unknown[], items: unknown[] | undefined): boolean {
  if (!items?.every((item) => isContainer(item) && document.idOf(item) < 0)) return false

  const inner = new Set(list.flatMap((item) => (isContainer(item) ? Object.values(item) : [])))
  return items.every((item) => inner.has(item))
}

/** Whether the file's list had all of `items`, besides those that are `left`. */
function wereTakenOut(document: Document, items: unknown[], left: unknown[]): boolean {
  const members = new Members(document, document.root)
  if (items.length > members.length) return false

  const missing = new Map<unknown, number>()
  const count = (item: unknown, by: number): unknown => missing.set(item, (missing.get(item) ?? 0) + by)
  for (const item of items) count(item, 1)
  for (const item of left) if (missing.has(item)) count(item, 1)
  for (let index = 0; index < members.length; index++) {
    const { start, end, id } = members.value(index)
    count(id < 0 ? scalarAt(document.text, start, end) : document.containers[id], -1)
  }
  return items.every((item) => (missing.get(item) as number) <= 0)
}

function changedAnObject(document: Document, matcher: Matcher): boolean {
  let compared = 0
  return document.containers.some((container, id) => {
    const node = document.container(id)
    if (node.start < compared || document.isArray(node)) return false
    compared = node.end
    return matcher.firstDifference(node.start, container) >= 0
  })
}

/** Compares the keys at any depth, with those of `now` and those that the document had. */
function hasNoKeyOf({ path, text, value }: Document, returned: object, now: object): boolean {
  const keys = new Set<string>()
  const keysOf = (container: object): string[] => (Array.isArray(container) ? [] : Object.keys(container))
  const addKeys = (container: object): boolean => {
    for (const key of keysOf(container)) keys.add(key)
    return false
  }
  const sharesKey = (): boolean =>
    someContainer(returned, (each) => keysOf(each).some((key) => keys.has(key)), true)

  someContainer(now, addKeys)
  // A copy of an emptied document has no keys either.
  const isEmptied = now === value && keys.size === 0
  if (isEmptied && (!Array.isArray(returned) || returned.every(isContainer))) return false
  if (sharesKey()) return false

  someContainer(JSON.parse(scan(path, text) as string), addKeys)
  return !sharesKey()
}

function holds(whole: object, part: object): boolean {
  return someContainer(whole, (container) => container === part)
}

/** Also true where the search runs away, as in a cycle: `whole` is then checked, and refused for that. */
function someContainer(whole: unknown, test: (container: object) => boolean, usesToJson = false): boolean {
  let visits = 0
  function search(given: unknown, depth: number): boolean {
    const { toJSON } = (usesToJson && isContainer(given) ? given : {}) as { toJSON?: unknown }
    const value = typeof toJSON === 'function' ? toJSON.call(given, '') : given
    if (!isContainer(value)) return false
    if (depth > MAX_DEPTH || test(value)) return true

    const items = Array.isArray(value) ? value : Object.values(value)
    visits += items.length
    return visits > MAX_VISITS || items.some((item) => isContainer(item) && search(item, depth + 1))
  }
  return search(whole, 0)
}
