// --check: a command that must accept the shadow before it goes live.
import nodeFs from 'node:fs'
import { onExit } from '../sys/exit.js'
import { start } from './child.js'
import { usage } from './command.js'
import { EXIT, Failure, toStderr } from './report.js'

const WORD = /(?:[^\s'"]|'[^']*'|"[^"]*")+/g
const KEPT_OUTPUT = 64 * 1024

/** Splits at blanks outside quotes. Nothing is expanded. */
export function words(text: string): string[] {
  const found = text.match(WORD)
  if (!found || text.replace(WORD, '').trim())
    throw usage(`--check needs a command with closed quotes, not '${text}'`)
  return found.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'))
}

/** The check's output is shown only if it fails. */
export async function check(command: string[], shadow: string, target: string): Promise<void> {
  const placed = command.includes('{}') ? command : [...command, '{}']
  const stdin = nodeFs.openSync(shadow, 'r')
  try {
    const args = placed.map((word) => (word === '{}' ? shadow : word))
    const { process: child, status, terminate } = start(args, { stdio: [stdin, 'pipe', 'pipe'] })
    const cancel = onExit(terminate)
    let output = ''
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding('utf8').on('data', (text) => {
        output = (output + text).slice(-KEPT_OUTPUT)
      })
    }
    await new Promise((resolve) => child.on('close', resolve))
    cancel()
    if ((await status) === 0) return
    toStderr(output)
    throw new Failure(
      EXIT.refused,
      `check '${command[0]}' exited with status ${await status}; '${target}' was left alone`,
    )
  } finally {
    nodeFs.closeSync(stdin)
  }
}
