"""A receiver for FastAPI."""

import os

from fastapi import FastAPI, Request

# "sealpost" is installed from the folder sdk/python. The PyPI package of that name is someone else's.
from sealpost import ASGIMiddleware, Verifier, parse_batch

verifier = Verifier(os.environ["WEBHOOK_SECRET"])
webhooks = FastAPI()


@webhooks.post("/sealpost", status_code=204)
async def receive(request: Request) -> None:
    for envelope in parse_batch(await request.body()):
        print("received", envelope.event, envelope.event_id, flush=True)


# Only what is under /webhooks needs a signature.
app = FastAPI()
app.mount("/webhooks", ASGIMiddleware(webhooks, verifier))
