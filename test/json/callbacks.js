// Ordinary `updateJson` callbacks, by what they mean. Each row is a file's text and the callbacks to try on it.
// A callback may use only globals and the helpers below, since its text is also minified and evaluated.
// biome-ignore-all lint/suspicious/noAssignInExpressions: an arrow function that returns an assignment is under test
// biome-ignore-all lint/suspicious/useIterableCallbackReturn: so is one that returns nothing
import { z } from 'zod'

const schema = z.object({ n: z.number(), list: z.array(z.number()) })
const byName = (a, b) => a.name.localeCompare(b.name)
/** As lodash's `remove`: it gives the items that it took out. */
const remove = (list, test) =>
  list.filter(test).flatMap((item) => [].splice.call(list, list.indexOf(item), 1))
class Wrapper {
  #value
  constructor(value) {
    this.#value = value
  }
  toJSON() {
    return { ...this.#value }
  }
}
export const HELPERS = { schema, byName, remove, Wrapper }

const CONFIG = '{"n":1,"secret":"s","db":{"host":"h","port":1},"list":[3,1,2],"users":[{"id":1},{"id":2}]}'
const USERS = '[{"id":1,"name":"b","tags":["x"],"jobs":[{"at":1}]},{"id":2,"name":"a","tags":[],"jobs":[]}]'
const WORDS = '["b","a","c"]'

/** The file gets the argument, as the callback left it. */
export const CHANGES = [
  [
    CONFIG,
    (c) => c.n++,
    (c) => c,
    (c) => c.db,
    (c) => c.users[0],
    (c) => (c.n = null),
    (c) => delete c.secret,
    (c) => (c.db = { port: 2 }),
    (c) => (c.db ??= {}),
    (c) => (c.more ??= []),
    (c) => (c.at = new Date(0)),
    (c) => (c.list = c.list.filter((n) => n > 1)),
    (c) => (c.list = []),
    (c) => c.list.push(4),
    (c) => c.list.sort(),
    (c) => c.list.reverse(),
    (c) => c.list.fill(0),
    (c) => c.users.pop(),
    (c) => c.users.shift(),
    (c) => c.users.find((u) => (u.seen = true)),
    (c) => c.users.forEach((u) => (u.on = true)),
    (c) => Object.assign(c, { x: 1 }),
    (c) => Object.assign(c.db, { port: 1 }),
    (c) => Object.assign(c.db, { port: 2 }),
    (c) => void c.list.splice(0, 1),
    (c) => c.users.splice(0, 1)[0],
    (c) => (c.gone = c.users.splice(0, 1)),
    (c) => {
      const { db } = c
      delete c.db
      return db
    },
    (c) => {
      const user = { id: 3 }
      c.users.push(user)
      return user
    },
    (c) => {
      c.n++
      return Object.freeze(c)
    },
    async (c) => {
      await null
      c.n++
    },
    async (c) => c.db.port++,
  ],
  [
    USERS,
    (l) => l.sort(byName),
    (l) => l.pop(),
    (l) => l.push({ id: 3 }),
    (l) => l[0].tags.sort(),
    (l) => (l[1] = { id: 9 }),
    (l) => (l.length = 0),
    (l) => l.splice(0, 1).length,
    (l) => Object.assign(l[0], { on: true }),
    (l) => l.find((u) => u.id === 2).tags.push('y'),
    (l) => {
      l.splice(9, 1)
    },
    (l) => {
      l.map((u) => (u.on = true))
    },
  ],
  [WORDS, (l) => l.sort(), (l) => l.shift(), (l) => l.unshift('z'), (l) => l.copyWithin(0, 1)],
]

/** The file gets the callback's result. */
export const RETURNS = [
  [
    USERS,
    (l) => ({ ...l.pop(), v: 2 }),
    (l) =>
      l.map((u) => {
        u.id = Number(u.id)
        return u.id
      }),
    (l) =>
      l.map((u) => {
        u.more = { id: u.id }
        return u.more
      }),
    (l) =>
      l.concat(
        l.map((u) =>
          Object.assign(Object.defineProperties({}, Object.getOwnPropertyDescriptors(u)), { id: 9 }),
        ),
      ),
  ],
  [
    '[["a","b"],[1,2]]',
    (rows) => {
      const names = rows.shift()
      return Object.fromEntries(names.map((name, at) => [name, rows[0][at]]))
    },
  ],
  [
    CONFIG,
    () => ({}),
    () => ({ m: 2 }),
    () => [1],
    (c) => ({ ...c, x: 1 }),
    (c) => ({ x: 1, ...c }),
    (c) => ({ ...c.db }),
    (c) => ({ old: c }),
    (c) => [c],
    (c) => [...c.list],
    (c) => c.list.toSorted(),
    (c) => c.list.toSpliced(0, 1),
    (c) => c.users.map((u) => u.id),
    (c) => c.users.filter((u) => u.id > 1),
    (c) => Object.keys(c),
    (c) => Object.entries(c),
    (c) => ({ count: c.n }),
    (c) => structuredClone(c),
    (c) => schema.parse(c),
    ({ secret: _, ...rest }) => rest,
    (c) => Object.fromEntries(Object.entries(c).map(([key, value]) => [key.toUpperCase(), value])),
    ({ secret: _, ...rest }) => {
      rest.list.push(1)
      return rest
    },
    ({ db, ...rest }) => {
      db.port++
      return { ...rest, database: db }
    },
    (c) => {
      c.n++
      return schema.parse(c)
    },
    (c) => {
      c.n++
      return { ...c, x: 1 }
    },
    (c) => {
      c.n++
      return structuredClone(c)
    },
    (c) => {
      c.n++
      return JSON.parse(JSON.stringify(c))
    },
    (c) => {
      c.n++
      return { old: c }
    },
    (c) => {
      c.n++
      return [c]
    },
    (c) => {
      c.n++
      return { version: 2, data: { ...c } }
    },
    (c) => {
      c.n++
      return new Wrapper(c)
    },
    (c) => {
      c.db.port++
      return { ...c.db }
    },
    (c) => {
      delete c.db.host
      return { ...c.db }
    },
    (c) => {
      const { db } = c
      delete c.db
      return { ...db }
    },
    (c) => {
      delete c.secret
      return { ...c }
    },
    (c) => {
      c.users.push({ id: 3 })
      return { accounts: c.users }
    },
    (c) => ({ list: c.list.sort(), n: c.n }),
    (c) => ({ ...c, list: c.list.splice(1) }),
    (c) => ({ n: ++c.n }),
    async (c) => ({ ...c, n: await 2 }),
  ],
  [
    USERS,
    () => [],
    () => ({}),
    (l) => [...l],
    (l) => l.slice(1),
    (l) => l.filter((u) => u.id > 1),
    (l) => l.filter(() => false),
    (l) => l.toSorted(byName),
    (l) => l.map(Object.freeze),
    (l) => l.map((u) => structuredClone(u)),
    (l) =>
      l.map((u) => {
        u.name = u.name.trim()
        delete u.id
        return u
      }),
    (l) => l.toSpliced(0, 1),
    (l) => l.concat({ id: 3 }),
    (l) => l.map((u) => u.id),
    (l) => l.map(() => null),
    (l) => l.map((u) => u.tags),
    (l) => l.flatMap((u) => u.jobs),
    (l) => l.map((u) => ({ ...u, on: true })),
    (l) => ({ users: l }),
    (l) => ({ count: l.length }),
    (l) => Object.fromEntries(l.map((u) => [u.name, u.id])),
    (l) => l.sort(byName).map((u) => u.name),
    (l) => l.sort(byName).slice(0, 1),
    (l) => l.reverse().map(({ id }) => ({ key: id })),
    (l) => l.sort(byName).map((u, rank) => ({ ...u, rank })),
    (l) => ({ first: l.sort(byName)[0].name }),
    (l) => l.map((u) => Object.assign(u, { on: true })),
    (l) => l.filter((u) => --u.id > 0),
    (l) => l.filter((u) => --u.id > 5),
    (l) =>
      l.map((u) => {
        u.on = true
        return u
      }),
    (l) =>
      l.map((u) => {
        u.id++
        return new Wrapper(u)
      }),
    (l) =>
      l.map((u) => {
        u.tags.push('t')
        return { id: u.id, tags: u.tags }
      }),
    (l) =>
      l.map(({ name: _, ...rest }) => {
        rest.tags.push('t')
        return rest
      }),
    (l) =>
      l.map((u) => {
        const copy = { ...u }
        copy.on = true
        return copy
      }),
    (l) => l.flatMap((u) => u.jobs.map((job) => Object.assign(job, { by: u.id }))),
    (l) => {
      l.push({ id: 3, name: 'c' })
      return l.map((u) => u.name)
    },
    (l) => {
      l.push({ id: 3, name: 'c' })
      return Object.fromEntries(l.map((u) => [u.name, u.id]))
    },
    (l) => {
      l.push({ id: 3 })
      return l.slice(-2)
    },
    (l) => {
      l.push({ id: 3 })
      return { users: [...l] }
    },
    (l) => {
      l.splice(0, 1)
      return l.filter((u) => u.id > 5)
    },
    (l) => {
      l[0].on = true
      return { users: l.slice(0, 1) }
    },
    (l) => {
      const first = l.shift()
      return [...l, first]
    },
  ],
  [
    WORDS,
    (l) => l.sort().map((s) => s.toUpperCase()),
    (l) => l.reverse().slice(1),
    (l) => [...new Set(l.sort())],
    (l) => l.map(() => 'x'),
    (l) => l.sort().map((name) => ({ name })),
    (l) => ({ csv: l.sort().join() }),
    (l) => l.with(0, 'z'),
    (l) => [...l].splice(0, 2),
    (l) => l.slice().splice(9),
    (l) => l.join().split(',').splice(1),
    (l) => {
      const c = [...l]
      c.splice(0, 1, 'B')
      return c
    },
    (l) => {
      l.splice(0, 1)
      return [...l]
    },
    (l) => {
      l.splice(1, 0, 'z')
      return l.map((s) => s + s)
    },
    (l) => {
      l.unshift('z')
      return l.splice(0, 2)
    },
    (l) => {
      const tail = l.splice(1)
      tail.push(...l)
      return tail
    },
    (l) => {
      l.push('a')
      return [...new Set(l)]
    },
    (l) => {
      l.push('d')
      return l.filter((s) => s === 'z')
    },
    (l) => {
      l.length = 0
      return ['z']
    },
  ],
  ['[{"t":"x"},{"t":"x"}]', (l) => l.map((u) => u.t), (l) => l.map((u) => u.t === 'x')],
  [
    '[{"t":"x"}]',
    (l) =>
      l.map((u) => {
        delete u.t
        return { ...u }
      }),
  ],
  [
    '[[2,1],[4,3]]',
    (l) => l.map((pair) => pair.sort()),
    (l) => l.map((pair) => pair.sort().join()),
    (l) => l.flat(),
  ],
  ['[1,1,2]', (l) => l.shift() && [...l, 4], (l) => l.shift() && l.slice(-2), (l) => l.pop() && [...l]],
  ['[3,3]', (l) => l.push(3) && l.slice(-2), (l) => l.shift() && l.slice(-5)],
  ['[]', (l) => l.splice(0), (l) => l.push(1) && [...l], (l) => l.filter(Boolean), () => ({ a: 1 })],
  ['{}', (c) => (c.a = 1) && { ...c }, (c) => (c.a = 1) && { data: { ...c } }],
  [
    '{"old":1}',
    (c) => delete c.old && { ...c },
    (c) => {
      const { old } = c
      delete c.old
      return { ...c, renamed: old }
    },
  ],
  ['41', (n) => n + 1, () => null, (n) => ({ n })],
]

/** The result is the by-product of a change, and would destroy the file. */
export const ACCIDENTS = [
  [
    CONFIG,
    (c) => c.list.splice(0, 1),
    (c) => c.list.splice(9, 1),
    (c) => c.list.splice(1, 1, 1),
    (c) => c.list.splice(1, 0, 7),
    (c) => c.users.map((u) => (u.on = true)),
    (c) => c.users.map((u) => Object.assign(u, { on: true })),
    (c) => c.users.filter(() => false),
    (c) => c.list.sort().slice(1),
    (c) => remove(c.list, (n) => n > 1),
    (c) => ({ next: ++c.n }),
    (c) => [c.n++, c.db.port++],
    (c) => {
      c.n++
      return { ok: true }
    },
    (c) => {
      c.n++
      return {}
    },
    (c) => {
      c.n++
      return new Date()
    },
    async (c) => Promise.all(c.users.map(async (u) => (u.on = true))),
  ],
  [
    '{"n":1}',
    (c) => {
      c.n++
      return { id: c.n }
    },
  ],
  [
    USERS,
    (l) => l.splice(0, 1),
    (l) => l.splice(9, 1),
    (l) => l.splice(0, 1, { id: 3 }),
    (l) => l.splice(0, 1, l[0]),
    (l) => l[0].tags.splice(0, 1),
    (l) => l[1].tags.splice(0, 1),
    (l) => l[0].jobs.splice(0, 1),
    (l) => [l.pop()],
    (l) => l.map((u) => (u.on = true)),
    (l) => l.map((u) => u.id++),
    (l) => l.map((u) => u.tags.push('t')),
    (l) => l.map((u) => (u.more = {})),
    (l) => l.map((u) => (u.tags = ['t'])),
    (l) => l.map((u) => delete u.tags),
    (l) => l.filter((u) => u.id > 1).map((u) => (u.more = { a: 1 })),
    (l) => remove(l, (u) => u.id === 1),
    (l) => {
      l[0].on = true
      return { ok: true }
    },
  ],
  [
    WORDS,
    (l) => l.splice(0),
    (l) => l.splice(1, 0, 'z'),
    (l) => l.splice(0, 2, 'b'),
    (l) => l.sort().splice(0, 1),
    (l) => l.splice(0, 2).sort(),
    async (l) => l.splice(9, 1),
    (l) => Array.prototype.splice.call(l, 0, 1),
    (l) => {
      const gone = l.splice(9, 1)
      return gone
    },
    (l) => {
      l.push('d')
      return l.splice(0, l.length - 3)
    },
  ],
  ['[1,1,2]', (l) => l.splice(0, 1)],
  ['[{"t":"x"}]', (l) => l.map((u) => delete u.t)],
  ['[]', (l) => l.splice(0, 0, 'a')],
]
