// The text of a document that has been given a new value, in one pass, with all that did not change as it was.
import { Aligner } from './align.js'
import type { Document, Member, Node } from './document.js'
import { type Entry, rebuild } from './layout.js'
import { type Place, Style } from './style.js'
import { isContainer, type Json, type JsonObject, type Wanted } from './value.js'

/** A member of the result: the old one's index or -1. A key's earlier duplicates have no value. */
type Planned = [index: number, key: string | undefined, value: Json | undefined]

export function render(document: Document, root: Node, { value, origins }: Wanted): string {
  const { text } = document
  const style = new Style(document)
  const aligner = new Aligner(origins)
  const source = (node: Node): string => text.slice(node.start, node.end)

  /** An object or array that was moved brings its comments and spellings along. */
  function moved(value: Json, place: Place): string | undefined {
    const origin = origins.get(value)
    if (!origin) return undefined
    const from = style.indentOf(origin)
    const result = changed(origin, value, place) ?? source(origin)
    return from === place.indent ? result : result.replaceAll(style.eol + from, style.eol + place.indent)
  }

  /** `undefined` if the node's text can stay. */
  function changed(node: Node, value: Json, place: Place): string | undefined {
    const { members } = node
    if (!members && Object.is(node.value, value)) return undefined
    const sameKind = members && isContainer(value) && Array.isArray(value) === Array.isArray(node.value)
    if (!sameKind || (origins.get(value) ?? node) !== node) return style.format(value, place, moved)
    const plan = Array.isArray(value)
      ? aligner.align(members, value).map((index, at): Planned => [index, undefined, value[at]])
      : planObject(members, value)
    if (plan.length !== members.length || plan.some(([index], at) => index !== at))
      return rebuild(text, node, entries(members, plan), style, place)
    let [result, from] = ['', node.start]
    for (const [index, , item] of plan) {
      const child = (members[index] as Member).node
      if (item === undefined || (!child.members && Object.is(child.value, item))) continue
      const inline = child.lineStart <= (members[index - 1]?.node.start ?? node.start)
      const replacement = changed(child, item, { indent: style.indentOf(child), inline })
      if (replacement === undefined) continue
      result += text.slice(from, child.start) + replacement
      from = child.end
    }
    return from === node.start ? undefined : result + text.slice(from, node.end)
  }

  function entries(members: Member[], plan: Planned[]): Entry[] {
    // The nearest array and the nearest object, by whether it is an array.
    const models = new Map<boolean, Node>()
    const note = (node: Node): unknown => node.members?.length && models.set(Array.isArray(node.value), node)
    for (const { node } of members.toReversed()) note(node)
    return plan.map(([index, key, item]) => ({
      index,
      text(place, neighbour): string {
        const member = members[index]
        if (member) {
          const { node, start } = member
          note(node)
          const replacement = item === undefined ? undefined : changed(node, item, place)
          return text.slice(start, node.start) + (replacement ?? source(node))
        }
        const name =
          key === undefined
            ? ''
            : JSON.stringify(key) + ((neighbour && style.colonOf(neighbour)) ?? style.colon)
        return name + style.format(item as Json, style.like(models.get(Array.isArray(item)), place), moved)
      },
    }))
  }

  const result = changed(root, value, style.like(root, { indent: style.indentOf(root), inline: false }))
  return result === undefined ? text : text.slice(0, root.start) + result + text.slice(root.end)
}

/** Keys stay in the file's order, and new ones go last. */
function planObject(members: Member[], value: JsonObject): Planned[] {
  const last = new Map(members.map(({ key }, index) => [key, index]))
  const plan: Planned[] = []
  for (const [index, { key }] of members.entries())
    if (Object.hasOwn(value, key)) plan.push([index, key, last.get(key) === index ? value[key] : undefined])
  for (const key of Object.keys(value)) if (!last.has(key)) plan.push([-1, key, value[key]])
  return plan
}
