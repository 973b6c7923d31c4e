// What a callback's own text shows, where its argument and its result cannot tell an accident from a wish.

const textOf = (callback: object): string => Function.prototype.toString.call(callback)

/** Whether it returns the result of this array method, or something made of it. */
export function returnsCallOf(callback: object, method: 'splice' | 'filter'): boolean {
  const text = textOf(callback)
  const isConcise = /^[^{]*=>\s*[^\s{]/.test(text)
  const returned = isConcise ? [text] : (text.match(/\breturn\b[^;\n]*/g) ?? [])

  return returned.some((expression) => expression.includes(`.${method}(`))
}

/** Whether its result is the by-product of a change, which may have had nothing to do. */
export function returnsByProduct(callback: object): boolean {
  return returnsCallOf(callback, 'splice') || mapsToAssignment(callback)
}

/** `list.map((user) => (user.on = true))` */
function mapsToAssignment(callback: object): boolean {
  return /\.map\([^=]*=>[\s(]*[\w$]+(\.[\w$]+|\[[^\]]*\])+\s*(\?\?|\|\||&&)?=(?!=)/.test(textOf(callback))
}
