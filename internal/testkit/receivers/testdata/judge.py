"""Reads requests from standard input, and writes the verdicts that interop_test.go describes."""

import json
import sys
from collections.abc import Callable
from datetime import datetime, timezone

from standardwebhooks import Webhook, WebhookVerificationError

from sealpost import VerificationError, Verifier, verify_signature


def accepts(check: Callable[..., object], *arguments: object) -> bool:
    try:
        check(*arguments)
    except (VerificationError, WebhookVerificationError):
        return False
    return True


def judge(secret: str, headers: dict[str, str], body: str) -> dict[str, bool]:
    theirs, ours = Webhook(secret if secret.startswith("whsec_") else secret.encode()), Verifier(secret)
    at = datetime.fromtimestamp(int(headers["webhook-timestamp"]), timezone.utc)
    resigned = headers | {"webhook-signature": theirs.sign(headers["webhook-id"], at, body)}
    return {
        "theirs": accepts(theirs.verify, body.encode(), headers),
        "ours": accepts(ours.verify, body.encode(), headers),
        "plain": accepts(verify_signature, secret, body.encode(), headers["x-ariftly-signature"]),
        "resigned": accepts(ours.verify, body.encode(), resigned),
    }


print(json.dumps([judge(**request) for request in json.load(sys.stdin)]))
