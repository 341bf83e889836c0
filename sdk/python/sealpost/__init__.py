"""Verify webhooks sent by Sealpost.

Build one `Verifier` at start-up and call its `verify` on each request, or wrap an application in
`ASGIMiddleware` or `WSGIMiddleware`. Then read the events with `parse_batch` or `parse_envelope`.
`sealpost.testing` signs requests for a receiver's own tests.
"""

from ._envelope import Envelope, parse_batch, parse_envelope
from ._error import VerificationError
from ._middleware import ASGIMiddleware, WSGIMiddleware
from ._verifier import Verifier, verify_signature

__all__ = [
    "ASGIMiddleware",
    "Envelope",
    "VerificationError",
    "Verifier",
    "WSGIMiddleware",
    "parse_batch",
    "parse_envelope",
    "verify_signature",
]
