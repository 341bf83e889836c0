from typing import Literal

from .types import ErrorCode, Scope

Reason = Literal["connect", "tls", "timeout", "lost"]


class SealpostError(Exception):
    """A call that failed. No error holds the API key."""


class APIError(SealpostError):
    """A refusal, or a reply that is not Sealpost's."""

    def __init__(
        self,
        status: int,
        message: str,
        *,
        code: ErrorCode | None = None,
        field: str | None = None,
        required_scope: Scope | None = None,
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(status, message)  # both, so that it survives pickling
        self.status = status
        """The HTTP status, or 0 if the client refused to send the request."""
        self.message = message
        self.code: ErrorCode | None = code
        """None if something other than Sealpost answered, such as a proxy. A newer server may have more codes."""
        self.field = field
        """What was wrong, as in events[3].event, where that is known."""
        self.required_scope: Scope | None = required_scope
        self.request_id = request_id
        """Finds the request in the request history and the server's log."""
        self.retry_after = retry_after
        """The seconds that the server asked to wait."""

    def __str__(self) -> str:
        origin = f"{self.status} {self.code}, {self.request_id}" if self.code else f"HTTP {self.status}"
        return f"{self.message} ({origin})" if self.status else self.message


class InvalidRequestError(APIError):
    """400 or 413, or a request that the client would not send."""


class AuthenticationError(APIError):
    """401: the key is unknown, revoked or expired."""


class ForbiddenError(APIError):
    """403: the key may not do this."""


class NotFoundError(APIError):
    """404."""


class ConflictError(APIError):
    """409, as for an idempotency key that was used with other content."""


class RateLimitError(APIError):
    """429."""


class NoReplyError(SealpostError):
    """A request that got no whole reply."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason: Reason = reason
        """connect and tls mean that no try had any effect. After the other two the call may have been carried out."""
        self.message = message

    def __str__(self) -> str:
        return self.message


def invalid(field: str, problem: str) -> APIError:
    return InvalidRequestError(0, f"{field}: {problem}", code="INVALID_REQUEST", field=field)


def not_sealpost(status: int, retry_after: float | None = None) -> APIError:
    message = "the reply is not Sealpost's; check the URL and any proxy on the way"
    return APIError(status, message, retry_after=retry_after)
