from typing import Literal

Code = Literal["missing_header", "malformed_header", "bad_signature", "bad_timestamp", "body_not_raw"]


class VerificationError(Exception):
    """The refusal of a request, with the reason in `code`.

    Its text says what to fix. It holds no secret, no signature and no text from the request, so it is
    safe to log and to send back.
    """

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(code, message)  # both, so that it survives pickling
        self.code: Code = code
        self.message = message

    def __str__(self) -> str:
        return self.message
