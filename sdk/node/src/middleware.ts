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

interface NodeResponse {
  readonly headersSent: boolean;
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(text: string): unknown;
}

/** `next` is called only for a verified request, and never with an error, which a plain callback might ignore. */
export type Middleware = (request: NodeRequest, response: NodeResponse, next: () => void) => void;

type Verify = (body: Uint8Array, headers: RequestHeaders) => Promise<string>;

export function createMiddleware(verify: Verify, limit: number): Middleware {
  async function admit(request: NodeRequest): Promise<void> {
    const body = await readBody(request, limit);
    const eventId = await verify(body, request.headers);
    // _body tells Express 4's parsers that the stream has been read.
    Object.assign(request, { body: asBuffer(body), eventId, _body: true });
  }
  return (request, response, next) => {
    admit(request).then(next, (error: unknown) => {
      refuse(response, error);
    });
  };
}

function refuse(response: NodeResponse, error: unknown): void {
  if (response.headersSent) return; // a timeout in front of us has answered
  const headers = { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" };
  if (error instanceof VerificationError) {
    response.writeHead(error.code === "body_too_large" ? 413 : 401, headers);
    response.end(`${error.message}\n`);
  } else {
    console.error(error);
    response.writeHead(500, headers);
    response.end("the signature could not be checked; the receiver's log says why\n");
  }
}

async function readBody(
  request: NodeRequest & { body?: unknown; rawBody?: unknown },
  limit: number,
): Promise<Uint8Array> {
  if (request.readableEnded || request.readableDidRead) {
    // express.raw() leaves the bytes in body; NestJS and Cloud Functions keep them in rawBody.
    const kept = [request.body, request.rawBody].find((value) => ArrayBuffer.isView(value));
    if (!kept) throw notRaw("it has been read already");
    if (kept.byteLength > limit) throw tooLarge(limit);
    return toBytes(kept);
  }
  return new Promise((resolve, reject) => {
    const chunks: Uint8Array[] = [];
    let size = 0;
    // Past the limit the rest is read and dropped: closing the connection could lose the answer.
    request.on("data", (chunk) => {
      const bytes = toBytes(chunk);
      size += bytes.length;
      if (size <= limit) chunks.push(bytes);
      else reject(tooLarge(limit));
    });
    request.on("end", () => {
      resolve(concat(chunks));
    });
    request.on("error", () => {
      reject(notRaw("it broke off"));
    });
  });
}

function asBuffer(bytes: Uint8Array): Uint8Array {
  const { Buffer } = globalThis as {
    Buffer?: { from(memory: ArrayBufferLike, offset: number, length: number): Uint8Array };
  };
  return Buffer ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length) : bytes;
}
