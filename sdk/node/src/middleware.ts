import { concat, notRaw, tooLarge, toBytes } from "./body.js";
import { VerificationError } from "./error.js";
import type { RequestHeaders } from "./headers.js";

// The parts of Node's request and response that are used, so that the package needs none of Node's types.
interface NodeRequest {
  readonly headers: RequestHeaders;
  readonly readableEnded: boolean;
  readonly readableDidRead: boolean;
  on(event: string, listener: (value: unknown) => void): unknown;
}

interface NodeStream extends NodeRequest {
  readonly readableEncoding?: string | null;
  resume?(): unknown;
  emit?(event: string, value?: unknown): unknown;
}

interface NodeResponse {
  readonly headersSent: boolean;
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(text: string): unknown;
}

// Fastify's request and reply hold Node's as `raw`.
interface FastifyRequest {
  readonly raw: NodeRequest;
}

interface FastifyReply {
  readonly raw: NodeResponse;
}

interface Kept {
  body?: unknown;
  rawBody?: unknown;
}

interface Sender {
  code(status: number): Sender;
  headers(values: Record<string, string>): Sender;
  send(text: string): unknown;
}

/** `next` is called only for a verified request, and never with an error, which a plain callback might ignore. */
export type Middleware = (
  request: NodeRequest | FastifyRequest,
  response: NodeResponse | FastifyReply,
  next: () => void,
) => void;

type Verify = (body: Uint8Array, headers: RequestHeaders) => Promise<string>;

export function createMiddleware(verify: Verify, limit: number): Middleware {
  async function admit(request: object & Kept, stream: NodeStream): Promise<void> {
    const unread = !stream.readableEnded && !stream.readableDidRead;
    const body = asBuffer(unread ? await readStream(stream, limit) : keptBody(request, limit));
    const eventId = await verify(body, stream.headers);
    if (unread) replayToLateReaders(stream, body);
    // _body tells Express 4's parsers that the stream has been read. A rawBody of the application's own stays.
    Object.assign(request, { body, rawBody: request.rawBody ?? body, eventId, _body: true });
  }
  return (request, response, next) => {
    // Awaiting a call without `next` would let the handler run unchecked.
    if (typeof next !== "function") {
      throw new TypeError(
        "sealpost: the middleware takes (request, response, next) and cannot be awaited; give it to Express's " +
          "app.use or Fastify's addHook as it is, or elsewhere use verifyRequest() or verify()",
      );
    }
    admit(request, "on" in request ? request : request.raw).then(next, (error: unknown) => {
      refuse(response, error);
    });
  };
}

function refuse(response: NodeResponse | FastifyReply, error: unknown): void {
  if (("writeHead" in response ? response : response.raw).headersSent) return; // a timeout in front of us has answered
  let [status, text] = [500, "the signature could not be checked; the receiver's log says why\n"];
  if (error instanceof VerificationError) {
    [status, text] = [error.code === "body_too_large" ? 413 : 401, `${error.message}\n`];
  } else {
    console.error(error);
  }
  const headers = { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" };
  if ("writeHead" in response) {
    response.writeHead(status, headers);
    response.end(text);
  } else {
    (response as FastifyReply & Sender).code(status).headers(headers).send(text);
  }
}

/** express.raw() leaves the bytes in body; NestJS and Cloud Functions keep them in rawBody. */
function keptBody(request: Kept, limit: number): Uint8Array {
  const kept = [request.body, request.rawBody].find((value) => ArrayBuffer.isView(value));
  if (!kept) {
    throw "raw" in request
      ? notRaw("it has been read already", "in Fastify, make the middleware an onRequest hook")
      : notRaw("it has been read already");
  }
  if (kept.byteLength > limit) throw tooLarge(limit);
  return toBytes(kept);
}

function readStream(stream: NodeStream, limit: number): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    const chunks: Uint8Array[] = [];
    let size = 0;
    // Past the limit the rest is read and dropped: closing the connection could lose the answer.
    stream.on("data", (chunk) => {
      const bytes = toBytes(chunk);
      size += bytes.length;
      if (size <= limit) chunks.push(bytes);
      else reject(tooLarge(limit));
    });
    stream.on("end", () => {
      resolve(concat(chunks));
    });
    stream.on("error", () => {
      reject(notRaw("it broke off"));
    });
    stream.resume?.(); // a listener does not start a stream that was paused
  });
}

/**
 * A reader that does not ask whether the stream has ended, such as Fastify's parser, would wait for its
 * events for ever, so it gets them again. Putting the bytes back into the stream is no way to do that:
 * Express's parsers would then replace the raw `body` that the handler was promised.
 */
function replayToLateReaders(stream: NodeStream, body: Uint8Array): void {
  const awaited = new Set<unknown>(["data", "end"]);
  stream.on("newListener", (event) => {
    if (!awaited.delete(event) || awaited.size > 0) return;
    queueMicrotask(() => {
      const encoding = stream.readableEncoding;
      const buffer = body as { toString(encoding: string): string };
      if (body.length > 0) stream.emit?.("data", encoding ? buffer.toString(encoding) : body);
      stream.emit?.("end");
    });
  });
}

function asBuffer(bytes: Uint8Array): Uint8Array {
  const { Buffer } = globalThis as {
    Buffer?: { from(memory: ArrayBufferLike, offset: number, length: number): Uint8Array };
  };
  return Buffer ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length) : bytes;
}
