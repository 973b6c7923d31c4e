/** The build turns the CommonJS file of this name into a function: see build/inlined.js. */
declare module 'inline:*' {
  export default function file(
    module: object,
    exports: object,
    require: (name: string) => unknown,
    global: object,
    process: object,
  ): void
}
