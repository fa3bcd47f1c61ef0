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

/** Node's fetch says only "fetch failed", and has the reason in its cause. */
export const explain = (error: unknown) =>
  String(error) + (error instanceof Error && error.cause instanceof Error ? ` (${String(error.cause)})` : "");

/** Logs the first failure of a task, and its recovery. */
export class OutageLog {
  #failing = false;

  constructor(private readonly logger: Config["logger"], private readonly task: string) {}

  failed(error: unknown): void {
    if (!this.#failing) this.logger.warn(`latchkey: ${this.task} failed: ${explain(error)}`);
    this.#failing = true;
  }

  succeeded(): void {
    if (this.#failing) this.logger.info(`latchkey: ${this.task} works again`);
    this.#failing = false;
  }
}

/** Spaces out the retries of one background task, and logs its outages. */
export class Backoff {
  #delay = 0;
  readonly #log: OutageLog;

  constructor(logger: Config["logger"], task: string) {
    this.#log = new OutageLog(logger, task);
  }

  /** Records a failure, and returns how many milliseconds to wait before the retry. */
  next(error: unknown): number {
    this.#log.failed(error);
    this.#delay = Math.min(Math.max(2 * this.#delay, MIN_RETRY_MS), MAX_RETRY_MS);
    return (this.#delay * (1 + Math.random())) / 2; // The jitter keeps replicas from retrying at the same moment.
  }

  reset(): void {
    this.#log.succeeded();
    this.#delay = 0;
  }
}
