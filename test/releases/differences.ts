// The released tests that today's build is not expected to pass, and those that are not run.

const FIRST = '3e4da09'

export const LEFT_OUT = [
  // They take many minutes, or need the registry. Today's suites of the same names cover them.
  'test/{crash,package,platforms}/**',
  // They test only internals.
  'test/structure.test.ts',
  'test/lock/verdict.test.ts',
  'test/edit/json-syntax.test.ts',
]

/** `why` says what was wrong with the old result, or which internal the tests relied on. */
export const DIFFERENCES = [
  {
    releases: [FIRST],
    why: 'It refused a callback that returns a part of the document. The callback is valid, and now works.',
    tests: [
      `edit/json.test.ts: an arrow function's accidental result is refused where it may have been meant: {"n":1,"db":{"a":1},"list":[{},2]} (c) => Object.assign(c.db, { a: 1 })`,
    ],
  },
  {
    releases: [FIRST],
    why: 'It counts the calls to jsonc-parser, an internal that has been replaced.',
    tests: ['edit/json.test.ts: changing 10,000 keys in a 5 MB file parses it twice: to read, and to verify'],
  },
]
