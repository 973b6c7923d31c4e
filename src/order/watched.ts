/** `wantsValue` is false for a mere `catch`. */
type Listener = (wantsValue: boolean) => void

/** A promise that tells when anyone asks for its outcome. `await` on a subclass goes through `then`. */
class Watched<T> extends Promise<T> {
  onAsked: Listener = () => {}

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.onAsked(Boolean(onValue))

    const next = super.then(onValue, onError)
    return onValue ? next : watched(next, this.onAsked)
  }
}

export function watched<T>(work: Promise<T>, onAsked: Listener): Promise<T> {
  const promise = new Watched<T>((resolve, reject) => work.then(resolve, reject))
  promise.onAsked = onAsked
  return promise
}
