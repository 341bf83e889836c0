import type { Call } from "./call.js";
import { APIError, NoReplyError, type SealpostError } from "./errors.js";
import type { Settings } from "./settings.js";

/** Covers a rate limit's window. A server that asks for more is not waited for. */
const longestWaitMs = 120_000;

const passingStatuses = [408, 429, 500, 502, 503, 504];

/** Reports whether the same request could succeed later. */
export function isPassing(error: unknown): error is SealpostError {
  if (error instanceof APIError) return passingStatuses.includes(error.status);
  return error instanceof NoReplyError && error.reason !== "tls";
}

/**
 * Reports whether the request is known not to have been carried out. A 503 is not enough: the database can fail
 * between a commit and its confirmation.
 */
function hadNoEffect(error: unknown): boolean {
  return error instanceof APIError ? error.status === 429 : error instanceof NoReplyError && error.reason === "connect";
}

function askedMs(error: SealpostError): number {
  return error instanceof APIError ? (error.retryAfter ?? 0) * 1000 : 0;
}

/** Reports whether to try again after an error, when `repeats` tries have followed the first. */
export function mayRepeat(call: Call, error: unknown, repeats: number, settings: Settings): error is SealpostError {
  const harmless = call.method !== "POST" || call.repeatable === true || hadNoEffect(error);
  return harmless && !call.once && repeats < settings.retries && isPassing(error) && askedMs(error) <= longestWaitMs;
}

/** Waits before the next try. It rejects as soon as the call's signal is aborted. */
export async function pause(cause: SealpostError, repeats: number, { signal, onRetry }: Settings): Promise<void> {
  const backoff = Math.min(250 * 2 ** repeats, 5000) * (0.5 + Math.random());
  const waitMs = Math.ceil(Math.max(backoff, Math.min(askedMs(cause), longestWaitMs)));
  onRetry?.(cause, waitMs);
  signal?.throwIfAborted();
  await new Promise<void>((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, waitMs);
    signal?.addEventListener("abort", end);
  });
  signal?.throwIfAborted();
}

/**
 * Calls `attempt` until it succeeds, or until another try would be unsafe or useless. It is told whether an earlier
 * try may have been carried out.
 */
export async function retrying<T>(
  call: Call,
  settings: Settings,
  attempt: (mayHaveRun: boolean) => Promise<T>,
): Promise<T> {
  for (let repeats = 0, mayHaveRun = false; ; repeats++) {
    try {
      return await attempt(mayHaveRun);
    } catch (error) {
      if (!mayRepeat(call, error, repeats, settings)) throw mayHaveRun ? inDoubt(error) : error;
      mayHaveRun ||= !hadNoEffect(error);
      await pause(error, repeats, settings);
    }
  }
}

/** A caller who is told that nothing was sent would publish the event a second time. */
function inDoubt(error: unknown): unknown {
  if (!(error instanceof NoReplyError) || error.reason === "timeout" || error.reason === "lost") return error;
  return new NoReplyError("lost", `${error.message}; an earlier try may have been carried out`);
}
