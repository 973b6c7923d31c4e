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

/** Pairs of numbers that round to one double. */
const TWINS = [
  '1234567890123456789 and 1234567890123456790',
  '9007199254740993 and 9007199254740992',
  '0.10000000000000001 and 0.1',
  '3.141592653589793238 and 3.141592653589793239',
  '1e400 and 2e400',
  '1e-400 and 0',
  '-1e-400 and -0',
]

const prefixed = (start, ends) => ends.map((end) => `${start} ${end}`)
const EJOURNAL =
  'transaction/after-crash.test.ts: EJOURNAL names the file, and nothing is changed or deleted for'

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
  {
    releases: [SECOND],
    why: 'It refused edits of long numbers whose digits can be known. They now give the right digits.',
    tests: prefixed('edit/json-numbers.test.ts:', [
      ...TWINS.flatMap((twins) =>
        prefixed(twins, [
          '[{"id":A,"n":"a"},{"id":B,"n":"b"}] is refused for (l) => withOn(l).filter((x) => x.n === "b")',
          '[{"id":A,"n":"a"},{"id":B,"n":"b"}] is refused for (l) => withOn(l).reverse()',
          '[{"id":A,"n":"a"},{"id":B,"n":"b"}] is refused for (l) => l.map((x) => ({ ...x, n: x.n === "a" ? "b" : "a" }))',
          '[{"id":A},{"id":B}] is refused for (l) => withOn(l).reverse()',
          '{"a":A,"b":B} is refused for () => JSON.parse(fill(both))',
          '[A,B] is refused for (l) => l.reverse()',
          '[A,B] is refused for (l) => l.shift()',
          '[A,B] is refused for (l) => l.toReversed()',
        ]),
      ),
      "a callback's own number does not get the digits of 1e-400",
      "a callback's own number does not get the digits of 0.10000000000000001",
      "a callback's own number does not get the digits of 9007199254740993",
      "a callback's own number is refused if it can only be a rounded 1234567890123456789",
      'among more ids than are watched, each keeps its digits and twins are still refused',
    ]),
  },
  {
    releases: [SECOND],
    why: `The rule that refused these read the callback's source, and also refused valid callbacks, such as one that
      returns schema.parse(c), or l.map((u) => u.t). The result now replaces the document, as in the first release.`,
    tests: prefixed(
      "edit/json.test.ts: an arrow function's accidental result is refused where it may have been meant:",
      [
        '{"n":1,"db":{"a":1},"list":[{},2]} (c) => ({ n: ++c.n })',
        '{"users":[{"on":true}],"port":1} (c) => c.users.map((u) => u.on ??= true)',
        '[{"on":true},{"on":true}] (l) => l.map((u) => u.on = true)',
        '[{"on":true}] (l) => l.map((u) => u.on = true)',
        '[{"n":"a"},{"n":"b"}] (l) => l.map((u) => u.n = u.n.trim())',
        '[{"id":1,"t":["a"]},{"id":2,"t":[]}] (l) => l.filter((u) => u.id === 9).map((u) => u.on = true)',
      ],
    ),
  },
  {
    releases: [SECOND],
    why: 'They rely on internals: the fields and file calls of journal version 1, which is still read but no longer written.',
    tests: [
      'transaction/format.test.ts: what is written today is version 1',
      ...prefixed('transaction/after-crash.test.ts: a file that someone changed after the crash', [
        'is no conflict if it was only touched, or had its new version already',
        'is noticed when it is too large, and so has no hash in the journal',
      ]),
      ...prefixed(EJOURNAL, [
        'an empty pointer',
        "another program's file for a pointer",
        "another file's pointer",
        'a pointer that takes a bystander for its draft',
      ]),
    ],
  },
  {
    releases: [SECOND],
    why: 'It left the files unusable although their old versions were whole. The transaction is now undone, with a warning.',
    tests: prefixed(EJOURNAL, [
      'a staged file that is gone',
      'a staged file with other bytes',
      'a symlink for a staged file',
    ]),
  },
  {
    releases: [SECOND],
    why: 'It deleted the staged versions of a committed transaction whose journal had been removed. They are now kept.',
    tests: [`${EJOURNAL} a directory that is gone, until the journal is removed as it advises`],
  },
  {
    releases: [SECOND],
    why: 'It changed files during a recovery without saying so. The result is the same, and stderr now reports it.',
    tests: prefixed('cli/several.test.ts: after a transaction was killed between its renames', [
      'clean completes it',
      'edit completes it',
      'lock completes it',
    ]),
  },
]
