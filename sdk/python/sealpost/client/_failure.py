"""Turns what went wrong with a request into an error that cannot hold the API key."""

import json
import re
import ssl
import time
from email.utils import parsedate_to_datetime
from typing import Any

import httpx2

from . import _errors as errors
from ._settings import Settings

_BY_STATUS = {
    400: errors.InvalidRequestError,
    401: errors.AuthenticationError,
    403: errors.ForbiddenError,
    404: errors.NotFoundError,
    409: errors.ConflictError,
    413: errors.InvalidRequestError,
    429: errors.RateLimitError,
}
_UNSENT = (httpx2.ConnectError, httpx2.ConnectTimeout, httpx2.PoolTimeout, httpx2.ProxyError)


def refusal(response: httpx2.Response, body: bytes, settings: Settings) -> errors.APIError:
    """Read a reply other than 2xx. A body that is not Sealpost's is never quoted: a proxy can echo the headers."""
    status = response.status_code
    if status // 100 == 3:
        origin = re.match(r"(?i)(https?://)(?:[^/?#]*@)?([^/?#]+)", response.headers.get("Location", ""))
        at = f", at {settings.redact(origin[1] + origin[2])}" if origin else ""
        return errors.APIError(status, f"the server redirects, and the API key is not sent on; use the final URL{at}")
    retry_after = _seconds_in(response.headers.get("Retry-After", ""))
    told = {name: settings.redact(value) for name, value in _error_in(body).items() if isinstance(value, str)}
    if not told.get("code") or not told.get("request_id"):
        return errors.not_sealpost(status, retry_after)
    details: dict[str, Any] = {name: told.get(name) for name in ("code", "field", "required_scope", "request_id")}
    return _BY_STATUS.get(status, errors.APIError)(status, told.get("message", ""), retry_after=retry_after, **details)


def _error_in(body: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(body)["error"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return {}


def _seconds_in(header: str) -> float | None:
    """Read Retry-After, which is seconds or a date."""
    if re.fullmatch("[0-9]+", header):
        return float(header)
    try:
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except (ValueError, OverflowError):
        return None


class Guard:
    """Turns a failure of the network inside its `with` into a `NoReplyError`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, failure: BaseException | None, _traceback: object) -> None:
        if not isinstance(failure, httpx2.RequestError | OSError):
            return
        reason = _reason(failure)
        detail = "it timed out" if reason == "timeout" else str(failure) or type(failure).__name__
        error = errors.NoReplyError(reason, self._settings.redact(f"no reply from {self._settings.url}: {detail}"))
        try:
            raise error
        finally:
            error.__context__ = None  # the failure holds the request's headers, and may quote the reply


def _reason(failure: BaseException) -> errors.Reason:
    if isinstance(failure, _UNSENT):
        return "tls" if _is_lasting_tls_fault(failure) else "connect"
    return "timeout" if isinstance(failure, httpx2.TimeoutException | TimeoutError) else "lost"


def _is_lasting_tls_fault(failure: BaseException | None) -> bool:
    while failure and not isinstance(failure, ssl.SSLError):
        failure = failure.__cause__ or failure.__context__
    not_tls = getattr(failure, "reason", None) in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")
    return not_tls or isinstance(failure, ssl.SSLCertVerificationError)
