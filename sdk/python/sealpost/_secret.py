import base64
import hmac
import re
from collections.abc import Iterable

Secrets = str | Iterable[str]

_PREFIX = "whsec_"
_BASE64 = re.compile(r"([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")


class Secret:
    """One secret, and the two signatures made with it. Its errors never hold the text."""

    __slots__ = ("_standard", "_text")

    def __init__(self, text: object, label: str) -> None:
        if not text:
            raise ValueError(f"{label}: it is empty; is its environment variable set?")
        if not isinstance(text, str):
            raise TypeError(f"{label}: it is of type {type(text).__name__}, not str")
        text = text.strip().strip("\ufeff").strip()
        if not re.fullmatch(r"[ -~]{16,256}", text):
            raise ValueError(f"{label}: a signing secret is 16 to 256 printable ASCII characters")
        if text.startswith(("ak_live_", "ak_test_", "ak_root_")):
            raise ValueError(f"{label}: this is an API key, not a signing secret")
        key = text.encode()
        if text.startswith(_PREFIX):
            encoded = text.removeprefix(_PREFIX)
            key = base64.b64decode(encoded) if _BASE64.fullmatch(encoded) else b""
            if not 24 <= len(key) <= 64:
                raise ValueError(
                    f"{label}: a signing secret with the standard prefix must go on with the base64 of 24 to 64 bytes"
                )
        self._text = hmac.new(text.encode(), digestmod="sha256")
        self._standard = hmac.new(key, digestmod="sha256")

    def sign_body(self, body: bytes) -> str:
        """Return the value of X-Ariftly-Signature."""
        mac = self._text.copy()
        mac.update(body)
        return "sha256=" + mac.hexdigest()

    def sign_standard(self, event_id: str, seconds: int, body: bytes) -> str:
        """Return what follows "v1," in webhook-signature."""
        mac = self._standard.copy()
        mac.update(f"{event_id}.{seconds}.".encode(errors="surrogatepass"))
        mac.update(body)
        return base64.b64encode(mac.digest()).decode()


def parse_secrets(secrets: Secrets) -> list[Secret]:
    several = isinstance(secrets, Iterable) and not isinstance(secrets, str | bytes)
    given: Iterable[object] = secrets if several else [secrets]
    parsed = [Secret(text, f"secret {number}") for number, text in enumerate(given, 1)]
    if not parsed:
        raise ValueError("no secret is given; pass the subscription's signing secret")
    return parsed
