"""Checks each of the two signature headers, and explains one that does not match."""

import hmac
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from ._error import VerificationError
from ._request import LAMBDA_ADVICE, from_base64, not_raw, parse_whole, words
from ._secret import Keys, Secret

# This bounds the work that a stranger's request can cause, since each "v1a" entry costs a pass over the
# body for each key. A sender has at most 5 live keys.
_MOST_PUBLIC_ENTRIES = 8

# ASCII only, because hmac.compare_digest raises on any other text.
_STANDARD = re.compile(r"[!-~]{44}")
_PLAIN = re.compile(r"sha256=[!-~]{64}")
# This is the only spelling of 64 bytes in standard base64.
_PUBLIC = re.compile(r"[A-Za-z0-9+/]{85}[AQgw]==")


class Signed(NamedTuple):
    """A signature header's value, with what it may sign."""

    value: str
    body: bytes
    content_length: str


def standard_message(event_id: str, seconds: int, body: bytes) -> bytes:
    """Return what the entries of webhook-signature sign."""
    return f"{event_id}.{seconds}.".encode(errors="surrogatepass") + body


def check_standard(keys: Keys, signed: Signed, event_id: str, seconds: int) -> None:
    """Accept webhook-signature if any of its entries fits any secret or public key."""
    v1 = _entries(signed.value, "v1", _STANDARD) if keys.secrets else []
    v1a = _entries(signed.value, "v1a", _PUBLIC) if keys.public else []
    if not v1 and not v1a:
        if keys.secrets:
            raise malformed('webhook-signature has no entry of "v1," and 44 base64 characters')
        raise VerificationError(
            "malformed_header",
            'webhook-signature has no entry of "v1a," and 88 base64 characters; '
            "add ed25519 to the subscription's signatures, and pass the header unchanged",
        )
    message = standard_message(event_id, seconds, signed.body)
    if _any_matches(v1, (secret.sign_standard(message) for secret in keys.secrets)):
        return
    if any(key.verify(message, from_base64(entry)) for entry in v1a[:_MOST_PUBLIC_ENTRIES] for key in keys.public):
        return
    if len(v1a) > _MOST_PUBLIC_ENTRIES:
        raise malformed(f'webhook-signature has more than {_MOST_PUBLIC_ENTRIES} "v1a," entries')
    held = " or ".join(kind for kind, given in (("secret", keys.secrets), ("public key", keys.public)) if given)
    raise _mismatch("webhook-signature", held, signed)


def check_body(secrets: list[Secret], signed: Signed, name: str) -> None:
    """Accept X-Ariftly-Signature, which errors call `name`, if it fits any secret."""
    if not signed.value:
        raise VerificationError(
            "missing_header",
            f"{name} is missing; check its name against the sender's brand, and that no proxy drops it",
        )
    candidates = [word for word in words(signed.value) if _PLAIN.fullmatch(word)]
    if not candidates:
        raise malformed(f'{name} is not "sha256=" and 64 hex digits')
    if not _any_matches(candidates, (secret.sign_body(signed.body) for secret in secrets)):
        raise _mismatch(name, "secret", signed)


def malformed(fault: str) -> VerificationError:
    return VerificationError("malformed_header", f"{fault}; pass the header unchanged")


def _entries(value: str, version: str, spelling: re.Pattern[str]) -> list[str]:
    """Return the well-formed signatures of one version in order, each once."""
    pairs = pairwise(words(value))
    return list(dict.fromkeys(word for before, word in pairs if before == version and spelling.fullmatch(word)))


def _any_matches(candidates: list[str], signatures: Iterable[str]) -> bool:
    return any(hmac.compare_digest(got, want) for want in signatures for got in candidates)


def _mismatch(name: str, held: str, signed: Signed) -> VerificationError:
    sent = parse_whole(signed.content_length)
    if _still_encoded(signed.body, sent):
        return not_raw("this one is in base64", LAMBDA_ADVICE)
    if sent is not None and sent != len(signed.body):
        return not_raw(f"this one has {len(signed.body)} bytes and Content-Length says {sent}")
    return VerificationError(
        "bad_signature",
        f"{name} does not match; check that the {held} is this subscription's, "
        "and that the raw body is passed unchanged",
    )


def _still_encoded(body: bytes, sent: int | None) -> bool:
    """Tell whether the body is the base64 of a JSON object or list, or of as many bytes as were sent."""
    decoded = from_base64(body.translate(None, b"\r\n").decode("latin-1"))
    return bool(decoded) and (decoded[0] in b"{[" or len(decoded) == sent)
