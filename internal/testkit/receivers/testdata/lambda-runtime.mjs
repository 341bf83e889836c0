// Runs the handler of the file that it is given against Lambda's runtime API.
// It stands in for AWS's own client for Node, which has native code to compile.
import { pathToFileURL } from "node:url";

const { handler } = await import(pathToFileURL(process.argv[2]));
const api = `http://${process.env.AWS_LAMBDA_RUNTIME_API}/2018-06-01/runtime/invocation`;

for (;;) {
  const next = await fetch(`${api}/next`);
  const body = JSON.stringify(await handler(await next.json()));
  await fetch(`${api}/${next.headers.get("lambda-runtime-aws-request-id")}/response`, { method: "POST", body });
}
