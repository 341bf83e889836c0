import hmac
import math
import re
import time
from collections.abc import Callable, Iterable
from itertools import pairwise

from ._error import VerificationError
from ._request import (
    Headers,
    RawBody,
    brand_prefix,
    header_text,
    not_raw,
    parse_whole,
    read_headers,
    single,
    to_bytes,
    words,
)
from ._secret import Secret, Secrets, parse_secrets

# ASCII only, because hmac.compare_digest raises on any other text.
_STANDARD = re.compile(r"[!-~]{44}")
_PLAIN = re.compile(r"sha256=[!-~]{64}")


class Verifier:
    """Checks deliveries against a set of secrets. It is safe to share between threads.

    Args:
        secrets: The signing secret or, during a rotation, a list of them. Spaces around one are dropped.
        tolerance_seconds: How far a delivery's timestamp may be from this machine's clock, either way.
        body_only: Check X-Ariftly-Signature in place of the webhook-* headers. That signature covers
            no time, so a captured request stays valid for as long as the secret does.
        brand: The sender's SEALPOST_BRAND, the middle of X-Ariftly-Signature.
        now: The clock, in seconds. The default is `time.time`.

    Raises:
        ValueError, TypeError: A secret or a setting is unusable.
    """

    def __init__(
        self,
        secrets: Secrets,
        *,
        tolerance_seconds: float = 300,
        body_only: bool = False,
        brand: str = "Ariftly",
        now: Callable[[], float] | None = None,
    ) -> None:
        self._secrets = parse_secrets(secrets)
        if not isinstance(tolerance_seconds, int | float) or not 1 <= tolerance_seconds < math.inf:
            raise ValueError("tolerance_seconds must be a number, at least 1")
        # The text "false" from an environment variable must not switch replay protection off.
        if not isinstance(body_only, bool):
            raise TypeError("body_only must be True or False")
        self._tolerance = int(tolerance_seconds)
        self._body_only = body_only
        self._body_header = brand_prefix(brand) + "Signature"
        self._now = now

    def verify(self, body: RawBody, headers: Headers) -> str:
        """Check a request, given its body exactly as it arrived, or raise `VerificationError`.

        Headers are a mapping or a list of pairs, with names in any letter case. Prefer bytes for the
        body: a str stands for its UTF-8, and decoding may have changed it.

        Returns the signed event id, which is the same on every retry: use it to drop duplicates. With
        `body_only` no header is signed, so the id is empty and the envelope's must be used.
        """
        raw, got = to_bytes(body), read_headers(headers)
        plain, length = got.get(self._body_header.lower(), ""), got.get("content-length", "")
        if self._body_only:
            _check_body(self._secrets, raw, plain, self._body_header, length)
            return ""
        for name in "webhook-signature", "webhook-id", "webhook-timestamp":
            if not got.get(name):
                raise self._missing(name, has_body_signature=bool(plain))
        event_id, seconds = single(got["webhook-id"]), parse_whole(single(got["webhook-timestamp"]))
        if seconds is None:
            raise _malformed("webhook-timestamp is not a whole number of Unix seconds")
        entries = pairwise(words(got["webhook-signature"]))
        candidates = [word for version, word in entries if version == "v1" and _STANDARD.fullmatch(word)]
        if not candidates:
            raise _malformed('webhook-signature has no entry of "v1," and 44 base64 characters')
        # The signature comes first, so that a complaint about the clock is only made of a true delivery.
        if not _any_matches(candidates, (secret.sign_standard(event_id, seconds, raw) for secret in self._secrets)):
            raise _mismatch("webhook-signature", raw, length)
        self._check_time(seconds)
        return event_id

    def _missing(self, name: str, *, has_body_signature: bool) -> VerificationError:
        advice = "pass all of the request's headers, and check that no proxy drops it"
        if has_body_signature:
            advice = (
                "let the webhook-* headers through any proxy, or choose body-only verification "
                f"to accept {self._body_header} alone, which does not stop replays"
            )
        return VerificationError("missing_header", f"{name} is missing; {advice}")

    def _check_time(self, seconds: int) -> None:
        # time.time is looked up late, so that a receiver's tests can patch it.
        now = int((self._now or time.time)())
        skew = abs(now - seconds)
        if skew <= self._tolerance:
            return
        advice = "check both clocks, and verify a request as soon as it arrives"
        if seconds // 100 > now:
            advice = "it looks like milliseconds, and must be seconds"
        raise VerificationError(
            "bad_timestamp",
            f"webhook-timestamp is {skew} s {'behind' if seconds < now else 'ahead of'} this machine's clock, "
            f"and the tolerance is {self._tolerance} s; {advice}",
        )


def verify_signature(secret: str, body: RawBody, signature: str | bytes | None) -> None:
    """Check the value of a request's X-Ariftly-Signature header against its body.

    Raises `VerificationError` if they do not match, and `ValueError` if the secret is unusable.
    This signature covers no time, so it cannot tell a replayed request from a new one. A `Verifier` can.
    """
    _check_body(parse_secrets(secret), to_bytes(body), header_text(signature), "the signature header", "")


def _check_body(secrets: list[Secret], body: bytes, value: str, name: str, length: str) -> None:
    if not value:
        raise VerificationError(
            "missing_header",
            f"{name} is missing; check its name against the sender's brand, and that no proxy drops it",
        )
    candidates = [word for word in words(value) if _PLAIN.fullmatch(word)]
    if not candidates:
        raise _malformed(f'{name} is not "sha256=" and 64 hex digits')
    if not _any_matches(candidates, (secret.sign_body(body) for secret in secrets)):
        raise _mismatch(name, body, length)


def _any_matches(candidates: list[str], signatures: Iterable[str]) -> bool:
    return any(hmac.compare_digest(got, want) for want in signatures for got in candidates)


def _malformed(fault: str) -> VerificationError:
    return VerificationError("malformed_header", f"{fault}; pass the header unchanged")


def _mismatch(name: str, body: bytes, content_length: str) -> VerificationError:
    sent = parse_whole(content_length)
    if sent is not None and sent != len(body):
        return not_raw(f"this one has {len(body)} bytes and Content-Length says {sent}")
    return VerificationError(
        "bad_signature",
        f"{name} does not match; check that the secret is this subscription's, "
        "and that the raw body is passed unchanged",
    )
