import type { Call } from "./call.js";
import { NoReplyError } from "./errors.js";
import { Exchange, longestReply } from "./exchange.js";
import { notSealpost } from "./failure.js";
import { isPassing, mayRepeat, pause } from "./retry.js";
import type { CallOptions, Settings } from "./settings.js";
import { replyOf, type Transport } from "./transport.js";
import type * as api from "./types.js";

/** Three of the server's keep-alive intervals. */
const longestSilenceMs = 45_000;

export interface StreamOptions extends CallOptions {
  /** Where to start: an event's `cursor`, or a `next_cursor` of the feed. Now by default. */
  cursor?: string | null | undefined;
  /** Called on each connection with the position that it starts from. No event published after that is missed. */
  onConnect?: ((cursor: string) => void) | undefined;
}

export interface StreamedEvent extends api.Event {
  /** The position after this event. */
  cursor: string;
}

export async function* follow(transport: Transport, options: StreamOptions): AsyncGenerator<StreamedEvent, void> {
  const { cursor, onConnect, ...rest } = options;
  const settings = transport.settings(rest);
  const query = { cursor };
  const call: Call = { method: "GET", path: "/v1/events/stream", query };
  let hasConnected = false;
  for (let repeats = 0; ; repeats++) {
    try {
      for await (const { id, data } of messages(call, settings)) {
        settings.signal?.throwIfAborted(); // messages that were already read must not outlast the signal
        query.cursor = id;
        if (data === undefined) {
          [hasConnected, repeats] = [true, 0];
          onConnect?.(id);
        } else {
          yield eventOf(data, id);
        }
      }
      throw new NoReplyError("lost", `${settings.url} ended the stream`);
    } catch (error) {
      if (settings.signal?.aborted) return;
      if (!isPassing(error) || !(hasConnected || mayRepeat(call, error, repeats, settings))) throw error;
      await pause(error, repeats, settings).catch((reason: unknown) => {
        if (!settings.signal?.aborted) throw reason;
      });
    }
  }
}

function eventOf(json: string, cursor: string): StreamedEvent {
  const { data_base64: exact, ...event } = replyOf(json, 200, { proof: "id", events: true });
  if (typeof exact === "string") {
    event.raw_data = new TextDecoder().decode(Uint8Array.from(atob(exact), (byte) => byte.charCodeAt(0)));
  }
  return { ...(event as unknown as api.Event), cursor };
}

/** Reads one connection. A message that its end cuts short is dropped, so that its id is not taken as seen. */
async function* messages(call: Call, settings: Settings): AsyncGenerator<{ id: string; data: string | undefined }> {
  const exchange = await Exchange.open(call, settings, ["text/event-stream"]);
  try {
    const decoder = new TextDecoder();
    let [unfinished, id] = ["", ""];
    let data: string | undefined;
    for await (const chunk of exchange.chunks(longestSilenceMs)) {
      const lines = decoder.decode(chunk, { stream: true }).split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop() ?? "";
      if (unfinished.length + (data?.length ?? 0) > longestReply) throw notSealpost(200);
      for (const line of lines) {
        const [, name, value = ""] = /^([^:\r]*):? ?([^\r]*)/.exec(line) ?? [];
        if (name === "id") {
          id = value;
        } else if (name === "data") {
          data = data === undefined ? value : `${data}\n${value}`;
        } else if ((line === "" || line === "\r") && (id !== "" || data !== undefined)) {
          if (id === "") throw notSealpost(200);
          yield { id, data };
          [id, data] = ["", undefined];
        }
      }
    }
  } finally {
    exchange.close();
  }
}
