// Publishes DATA alone and in a batch, and prints the receipts.
import { Client, RawJSON } from "sealpost/client";

const client = new Client({ url: process.env.SEALPOST_URL, apiKey: process.env.SEALPOST_API_KEY });
const event = { event: "invoice.paid", data: new RawJSON(process.env.DATA) };

console.log(JSON.stringify([await client.publish(event), ...(await client.publishBatch([event, event]))]));
