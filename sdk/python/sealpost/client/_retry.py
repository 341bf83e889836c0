import math
import random
import time

from ._call import Call
from ._errors import APIError, NoReplyError, NotFoundError, SealpostError
from ._settings import Settings

# Covers a rate limit's window. A server that asks for more is not waited for.
_LONGEST_WAIT = 120
# A socket cannot wait for ever, so this stands for an infinite timeout.
_LONGEST_TIMEOUT = 7 * 86400
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class Tries:
    """Decides whether and when a call is tried again."""

    def __init__(self, call: Call, settings: Settings) -> None:
        self._call, self._settings = call, settings
        self._deadline = time.monotonic() + (settings.total_timeout or math.inf)
        self._repeats = 0
        self._may_have_run = self._endless = False

    def timeout(self) -> float:
        """Return the seconds that the next request may take."""
        usual = self._settings.timeout + self._call.extra_seconds
        return max(min(usual, self._deadline - time.monotonic(), _LONGEST_TIMEOUT), 0.001)

    def connected(self) -> None:
        """Note that a stream has begun. From now on it is tried again for as long as it takes."""
        self._endless, self._repeats, self._deadline = True, 0, math.inf

    def deleted_before(self, error: SealpostError) -> bool:
        """Report whether the error only says that an earlier try has deleted the thing."""
        deletes = self._call.method == "DELETE" and self._call.path.endswith("}")
        return deletes and self._may_have_run and isinstance(error, NotFoundError)

    def wait_after(self, error: SealpostError) -> float:
        """Return the seconds to wait before the next try. Raise the error if that would be unsafe, useless or late."""
        call, settings = self._call, self._settings
        asked = (error.retry_after or 0) if isinstance(error, APIError) else 0
        backoff = min(0.25 * 2.0 ** min(self._repeats, 5), 5) * random.uniform(0.5, 1.5)
        wait = max(backoff, min(asked, _LONGEST_WAIT))
        harmless = call.method != "POST" or call.repeatable or _had_no_effect(error)
        spent = call.once or self._repeats >= settings.retries or asked > _LONGEST_WAIT
        late = time.monotonic() + wait > self._deadline
        if not _is_passing(error) or not harmless or late or (spent and not self._endless):
            raise _in_doubt(error) if self._may_have_run else error
        self._repeats += 1
        self._may_have_run |= not _had_no_effect(error)
        if settings.on_retry:
            settings.on_retry(error, wait)
        return wait


def _in_doubt(error: SealpostError) -> SealpostError:
    """A caller who is told that nothing was sent would publish the event a second time."""
    if isinstance(error, NoReplyError) and error.reason in ("connect", "tls"):
        return NoReplyError("lost", f"{error}; an earlier try may have been carried out")
    return error


def _is_passing(error: SealpostError) -> bool:
    """Report whether the same request could succeed later."""
    if isinstance(error, APIError):
        return error.status in _PASSING_STATUSES
    return isinstance(error, NoReplyError) and error.reason != "tls"


def _had_no_effect(error: SealpostError) -> bool:
    """A 503 is not enough to know that: the database can fail between a commit and its confirmation."""
    if isinstance(error, APIError):
        return error.status == 429
    return isinstance(error, NoReplyError) and error.reason == "connect"
