// esbuild drops every comment but those that start with `//!` or `/*!`, so the source's get that mark.
import { readFileSync } from 'node:fs'

const LINE_COMMENT = /^( *)\/\/(?= |$)(?! biome-ignore)/gm
// The comment on a type is left to be dropped, with the type.
const DOC_COMMENT = /^( *)\/\*\*(?!(?:[^*]|\*(?!\/))*\*\/\n(?:export )?(?:interface|type|declare) )/gm

export function markComments(source) {
  return source.replace(LINE_COMMENT, '$1//!').replace(DOC_COMMENT, '$1/*!')
}

/** An esbuild plugin, which keeps the comments that have a line of their own. */
export const keepComments = {
  name: 'keep comments',
  setup(build) {
    build.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: markComments(readFileSync(path, 'utf8')),
      loader: 'ts',
    }))
  },
}
