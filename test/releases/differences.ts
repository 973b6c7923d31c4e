// The released tests that today's build is not expected to pass, and those that are not run.

const FIRST = '3e4da09'
const SECOND = 'd221636'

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
  {
    releases: [SECOND],
    why: `A timer refused a call that a callback awaited on its own file, and so dropped writes that were no
      deadlock. The call now goes ahead, and meets the lock and the conflict check.`,
    tests: [
      'edit/coalesce.test.ts: one that it awaits is EDEADLK, and fails no other call',
      "edit/turns.test.ts: a call for the same file from an edit's callback is EDEADLK if the callback awaits it, and the edit can go on",
      "edit/turns.test.ts: a call for the same file from an edit's callback is still refused if it is awaited through a catch",
      'transaction/calls.test.ts: misuse a call on a file from inside its own edit is EDEADLK, and one on another file works',
      'transaction/calls.test.ts: a transaction inside an edit of one of its files is EDEADLK, unless the edit does not wait for it',
    ],
  },
  {
    releases: [SECOND],
    why: 'It refused a generator that yields its lines and then returns a value, which the first release ran correctly.',
    tests: [
      'edit/turns.test.ts: a generator that returns its lines is a TypeError, and the file stays whole after yielding some',
    ],
  },
  {
    releases: [SECOND],
    why: 'It refused latin1 that starts like a byte-order mark, which the first release carried through.',
    tests: [
      'edit/encoding.test.ts: a file that belies its BOM is refused, and latin1 is not offered as a way out',
    ],
  },
  {
    releases: [SECOND],
    why: `One sample, four Chinese characters with no line ending, is also valid ASCII. The check that refused it
      also refused valid UTF-8.`,
    tests: [
      'edit/encoding.test.ts: without a BOM utf16le is refused in any script, and read when it is named',
      'edit/encoding.test.ts: without a BOM utf16be is refused in any script, and read when it is named',
    ],
  },
]
