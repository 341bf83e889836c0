// Serves the POST function of the file that it is given with Fetch's Request and Response, as Next.js does.
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { pathToFileURL } from "node:url";

// `next build` loads the file without the secret.
const secret = process.env.WEBHOOK_SECRET;
delete process.env.WEBHOOK_SECRET;
const { POST } = await import(pathToFileURL(process.argv[2]));
process.env.WEBHOOK_SECRET = secret;

const server = createServer(async (incoming, outgoing) => {
  const { method, headers } = incoming;
  const body = Readable.toWeb(incoming);
  const request = new Request(`http://127.0.0.1${incoming.url}`, { method, headers, body, duplex: "half" });
  const response = await POST(request);
  outgoing.writeHead(response.status).end(await response.text());
}).listen(0, "127.0.0.1", () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
