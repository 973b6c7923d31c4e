// Runs cases on a rig, one of the scripts in rigs/, and reports each as a test.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import path from 'node:path'
import { createInterface } from 'node:readline'
import { text } from 'node:stream/consumers'
import { afterAll, describe, test } from 'vitest'
import { ROOT } from '../support/files.js'
import { needs } from '../support/needs.js'
import { SUITES } from './cases/index.js'

export const RIG_MS = 20 * 60_000

/**
 * Declares a test for each case of `conformance` and of `suites`, or else of `only`. The rig starts once, for
 * the cases that vitest's filter has chosen. `command(stage)` gives the rig's script and what follows its WORK.
 * `except` maps the titles of cases that cannot hold there to the reason.
 */
export function onRig(
  name,
  { requires, suites = [], only = ['conformance', ...suites], except = {}, command },
) {
  describe(name, () => {
    let rig
    afterAll(() => rig?.cleanUp())

    for (const title of only.flatMap((suite) => Object.keys(SUITES[suite]))) {
      if (except[title]) {
        test.skip(`${title} (${except[title]})`)
        continue
      }

      test(title, { timeout: RIG_MS }, async (context) => {
        needs(context, 'Linux', 'root', 'namespaces', ...requires)

        const chosen = context.task.suite.tasks.filter((task) => task.mode === 'run').map((task) => task.name)
        rig ??= startRig(command, chosen)

        const failure = await rig.outcomeOf(title)
        if (failure !== null) throw new Error(failure)
      })
    }
  })
}

/** Starts a rig's script. `cleanUp` waits for its end. */
function spawnRig(command, titles = []) {
  const root = fs.mkdtempSync('/var/tmp/shadowfile-rig-')
  const work = path.join(root, 'work')
  fs.mkdirSync(work)
  const stage = stageFiles(path.join(root, 'stage'), titles)
  execFileSync('chmod', ['-R', 'a+rX', root])

  const [script, ...args] = command(stage)
  const child = spawn(path.join(stage.dir, 'test/platforms/rigs', script), [work, ...args], {
    env: { PATH: '/usr/sbin:/usr/bin:/sbin:/bin' },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: RIG_MS,
    killSignal: 'SIGKILL',
  })
  const closed = once(child, 'close')

  async function cleanUp() {
    await closed
    fs.rmSync(root, { recursive: true, force: true })
  }
  return { child, closed, cleanUp }
}

function startRig(command, titles) {
  const { child, closed, cleanUp } = spawnRig(command, titles)

  let log = ''
  child.stderr.on('data', (chunk) => {
    log += chunk
  })
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()

  return {
    /** What went wrong, or null. The cases end in the order of their tests. */
    async outcomeOf(title) {
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        const [ended, failure] = JSON.parse(/@@ (\[.*\])$/.exec(line.value)?.[1] ?? '[]')
        if (ended === title) return failure
        log += `${line.value}\n`
      }

      await closed
      return `The rig ended before this case:\n${log.slice(-3000)}`
    },

    cleanUp,
  }
}

/** Copies what the cases need to where any user can read it. */
function stageFiles(dir, titles) {
  const { packages } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package-lock.json'), 'utf8'))
  const runtime = Object.keys(packages).filter((name) => name && !packages[name].dev)

  for (const name of ['package.json', 'dist', 'test/platforms', ...runtime]) {
    const source = path.join(ROOT, name)
    if (fs.existsSync(source)) fs.cpSync(source, path.join(dir, name), { recursive: true })
  }

  const node = path.join(dir, 'node')
  fs.copyFileSync(process.execPath, node, fs.constants.COPYFILE_FICLONE)
  fs.writeFileSync(path.join(dir, 'chosen.json'), JSON.stringify(titles))

  const inStage = (name) => path.join(dir, 'test/platforms', name)
  return { dir, node, main: inStage('inside/main.js'), here: inStage('here.js') }
}

export const NFS_PROGRAMS = ['linux.uml', 'gcc', 'rpc.nfsd', 'mount.nfs', 'rpcbind', 'modprobe', 'ip']

export const inGuest = (kind) => (stage) => ['guest', kind, stage.node, stage.main]
export const onMount = (kind) => (stage) => ['mount', kind, stage.node, stage.main]

/** Runs here.js on a rig. Returns its output. */
export async function runHere(command) {
  const { child, cleanUp } = spawnRig(command)
  const output = (await Promise.all([text(child.stdout), text(child.stderr)])).join('')

  await cleanUp()
  return output
}
