// Which members an object will have, and in what order.
import type { Members } from './document.js'

export interface KeyPlan {
  /** For each member of the result, the old one's index or -1. */
  indices: number[]
  /** Its key. A repeated key's earlier uses have none: they stay as they are. */
  keys: (string | undefined)[]
}

/** JavaScript lists such keys first and in ascending order, whatever order they were given in. */
export function isIndex(key: string): boolean {
  return /^(?:0|[1-9]\d{0,9})$/.test(key) && Number(key) < 2 ** 32 - 1
}

/** Keys stay in the file's order and new ones go last, unless `reorder` is set. */
export function planKeys(members: Members, object: object, wanted: string[], reorder: boolean): KeyPlan {
  const shared = Math.min(members.length, wanted.length)
  let same = 0
  while (same < shared && members.key(same) === wanted[same]) same++
  if (same === members.length) return { indices: wanted.map((_, at) => (at < same ? at : -1)), keys: wanted }

  const plan: KeyPlan = { indices: [], keys: [] }
  const names: string[] = []
  const lastUse = new Map<string, number>()
  const add = (key: string, index: number): void => {
    const earlier = lastUse.get(key)
    if (earlier !== undefined) plan.keys[earlier] = undefined
    lastUse.set(key, names.length)
    names.push(key)
    plan.keys.push(key)
    plan.indices.push(index)
  }

  for (let index = 0; index < members.length; index++) {
    const key = index < same ? (wanted[index] as string) : members.key(index)
    if (index < same || Object.prototype.propertyIsEnumerable.call(object, key)) add(key, index)
  }
  for (const key of wanted.slice(same)) if (!lastUse.has(key)) add(key, -1)

  return reorder ? reordered(plan, names, wanted) : plan
}

/** A callback cannot say where an index goes, so those keep their places and the others move around them. */
function reordered(plan: KeyPlan, names: string[], wanted: string[]): KeyPlan {
  const places = [...names.keys()].filter((at) => !isIndex(names[at] as string))
  const uses = new Map<string, number[]>()
  for (const at of places) {
    const key = names[at] as string
    if (uses.has(key)) uses.get(key)?.push(at)
    else uses.set(key, [at])
  }

  const order = wanted.filter((key) => uses.has(key))
  if ([...uses.keys()].every((key, at) => key === order[at])) return plan

  const result: KeyPlan = { indices: [...plan.indices], keys: [...plan.keys] }
  const sources = order.flatMap((key) => uses.get(key) as number[])
  for (const [rank, source] of sources.entries()) {
    const place = places[rank] as number
    result.indices[place] = plan.indices[source] as number
    result.keys[place] = plan.keys[source]
  }
  return result
}
