export type Turn = { step(): void; callOut<T>(task: T): T }
