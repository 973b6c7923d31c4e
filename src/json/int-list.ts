/** A growing list of positions, at 4 bytes each and outside the heap: a text can have many millions. */
export class IntList {
  length = 0
  #items = new Int32Array(16)

  get(index: number): number {
    return this.#items[index] as number
  }

  set(index: number, value: number): void {
    this.#items[index] = value
  }

  push(value: number): void {
    if (this.length === this.#items.length) {
      const larger = new Int32Array(this.length * 2)
      larger.set(this.#items)
      this.#items = larger
    }
    this.#items[this.length++] = value
  }

  /** In an ascending list, the index of the last item that is at most `value`, or -1. */
  floor(value: number): number {
    let low = 0
    let high = this.length
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.get(middle) <= value) low = middle + 1
      else high = middle
    }
    return low - 1
  }
}
