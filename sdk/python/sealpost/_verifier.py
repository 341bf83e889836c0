import math
import time
from collections.abc import Callable

from ._error import VerificationError
from ._request import Headers, RawBody, brand_prefix, header_text, parse_whole, read_headers, single, to_bytes
from ._secret import Keys, Secrets, parse_keys
from ._signatures import Signed, check_body, check_standard, malformed


class Verifier:
    """Checks deliveries against a set of secrets and public keys. It is safe to share between threads.

    Args:
        secrets: The signing secret or the public key ("whpk_…"), or a list of either, as during a rotation.
            A request passes if it fits any of them. Spaces around one are dropped.
        tolerance_seconds: How far a delivery's timestamp may be from this machine's clock, either way.
        body_only: Check X-Ariftly-Signature in place of the webhook-* headers. That signature covers
            no time, so a captured request stays valid for as long as the secret does. A public key cannot check it.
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
        self._keys = parse_keys(secrets)
        if not isinstance(tolerance_seconds, int | float) or not 1 <= tolerance_seconds < math.inf:
            raise ValueError("tolerance_seconds must be a number, at least 1")
        # The text "false" from an environment variable must not switch replay protection off.
        if not isinstance(body_only, bool):
            raise TypeError("body_only must be True or False")
        if body_only:
            _require_secret(self._keys)
        self._tolerance = int(tolerance_seconds)
        self._body_only = body_only
        self._body_header = brand_prefix(brand) + "Signature"
        self._now = now

    def verify(self, body: RawBody, headers: Headers) -> str:
        """Check a request, given its body exactly as it arrived, or raise `VerificationError`.

        Headers are a mapping or a list of pairs, with names in any letter case, or a WSGI environ such as
        Django's `request.META`. Prefer bytes for the body: a str stands for its UTF-8, and decoding may have
        changed it.

        Returns the signed webhook-id. For one event that is its id, the same on every retry. A batch's id
        ("batch_…") changes when its events are grouped anew, and with `body_only` the id is empty, so drop
        duplicates by each envelope's `event_id`.
        """
        raw, got = to_bytes(body), read_headers(headers)
        plain, length = got.get(self._body_header.lower(), ""), got.get("content-length", "")
        if self._body_only:
            check_body(self._keys.secrets, Signed(plain, raw, length), self._body_header)
            return ""
        for name in "webhook-signature", "webhook-id", "webhook-timestamp":
            if not got.get(name):
                raise self._missing(name, has_body_signature=bool(plain))
        event_id, seconds = single(got["webhook-id"]), parse_whole(single(got["webhook-timestamp"]))
        if seconds is None:
            raise malformed("webhook-timestamp is not a whole number of Unix seconds")
        # The signature comes first, so that a complaint about the clock is only made of a true delivery.
        check_standard(self._keys, Signed(got["webhook-signature"], raw, length), event_id, seconds)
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
    keys = parse_keys(secret)
    _require_secret(keys)
    check_body(keys.secrets, Signed(header_text(signature), to_bytes(body), ""), "the signature header")


def _require_secret(keys: Keys) -> None:
    if not keys.secrets:
        raise ValueError("a public key cannot check the body-only signature; pass the subscription's signing secret")
