import { VerificationError } from "./error.js";

/** A body as it arrived. Prefer bytes: a string stands for its UTF-8, and decoding may have changed it. */
export type RawBody = ArrayBuffer | ArrayBufferView | string;

const encoder = new TextEncoder();

export function utf8(text: string): Uint8Array<ArrayBuffer> {
  return encoder.encode(text);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function toBytes(body: unknown): Uint8Array {
  if (typeof body === "string") return utf8(body);
  // No instanceof, which fails for values from another realm, as under Jest.
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (Object.prototype.toString.call(body) === "[object ArrayBuffer]") return new Uint8Array(body as ArrayBuffer);
  if (isLambdaEvent(body)) throw notRaw("this is a whole AWS Lambda event", lambdaAdvice);
  throw notRaw(`this is ${body === null ? "null" : `of type ${typeof body}`}`);
}

export const lambdaAdvice = 'on AWS Lambda, pass Buffer.from(event.body, event.isBase64Encoded ? "base64" : "utf8")';

function isLambdaEvent(value: unknown): boolean {
  return typeof value === "object" && value !== null && "isBase64Encoded" in value;
}

export function notRaw(
  fault: string,
  advice = "verify its bytes before a parser such as express.json(), Fastify's or request.json() reads them",
): VerificationError {
  return new VerificationError("body_not_raw", `the raw body is needed, but ${fault}; ${advice}`);
}

export function tooLarge(limit: number): VerificationError {
  return new VerificationError(
    "body_too_large",
    `the body is over this receiver's limit; raise maxBodyBytes, which is ${String(limit)}`,
  );
}

/** Reads a copy of a Fetch request's body, so that the request stays readable. */
export async function readRequest(request: Request, limit: number): Promise<Uint8Array> {
  if (typeof request.clone !== "function") {
    const advice = isLambdaEvent(request)
      ? `${lambdaAdvice} and event.headers to verify()`
      : "for Express, Fastify or node:http, use middleware()";
    throw new TypeError(`sealpost: verifyRequest takes a Fetch Request; ${advice}`);
  }
  if (request.bodyUsed || request.body?.locked) throw notRaw("it has been read already");
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge(limit);
  const reader = request.clone().body?.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; reader;) {
    const { done, value } = await reader.read();
    if (done) break;
    size += value.length;
    if (size > limit) {
      // Not awaited: a copy's cancellation settles only when the original is cancelled too.
      reader.cancel().catch(() => undefined);
      throw tooLarge(limit);
    }
    chunks.push(value);
  }
  return concat(chunks);
}
