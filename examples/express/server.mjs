// A receiver for Express.
// "sealpost" is the tarball built in sdk/node. It is not on npm, so never install it by name.
import express from "express";
import { parseBatch, Verifier } from "sealpost";

const verifier = new Verifier(process.env.WEBHOOK_SECRET);
const app = express();

app.post("/webhooks/sealpost", verifier.middleware(), (request, response) => {
  for (const envelope of parseBatch(request.body)) console.log("received", envelope.event, envelope.event_id);
  response.sendStatus(204);
});

// Body parsers come after the webhook's route, which needs the raw bytes.
app.use(express.json());

const server = app.listen(process.env.PORT ?? 3000, "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
