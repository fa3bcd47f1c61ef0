import type { Config } from "./config.js";

const MIN_RETRY_MS = 100;
const MAX_RETRY_MS = 2000;

export const unixNow = () => Math.floor(Date.now() / 1000);

/** Calls back later, without keeping the process alive. Outside Node a timer is a number, which has no unref. */
export function later(ms: number, callback: () => void): ReturnType<typeof setTimeout> {
  const timer = setTimeout(callback, Math.max(ms, 0));
  timer.unref?.();
  return timer;
}

export const sleep = (ms: number) => new Promise<void>((resolve) => later(ms, resolve));

/** Rejects if the work takes too long. Its timer keeps the process alive, because a caller is waiting. */
export async function within<T>(ms: number, work: T | Promise<T>): Promise<T> {
  let timer;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer within ${ms} ms`)), ms);
  });
  try {
    return await Promise.race([work, deadline]);
  } finally {
    clearTimeout(timer);
  }
}

/** Spaces out the retries of one background task. It logs the first failure and the recovery. */
export class Backoff {
  #delay = 0;

  constructor(private readonly logger: Config["logger"], private readonly task: string) {}

  /** Records a failure, and returns how many milliseconds to wait before the retry. */
  next(error: unknown): number {
    if (this.#delay === 0) this.logger.warn(`latchkey: ${this.task} failed; retrying: ${String(error)}`);
    this.#delay = Math.min(Math.max(2 * this.#delay, MIN_RETRY_MS), MAX_RETRY_MS);
    return (this.#delay * (1 + Math.random())) / 2; // The jitter keeps replicas from retrying at the same moment.
  }

  reset(): void {
    if (this.#delay !== 0) this.logger.info(`latchkey: ${this.task} works again`);
    this.#delay = 0;
  }
}
