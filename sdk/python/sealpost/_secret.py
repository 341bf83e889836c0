import base64
import hmac
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ._ed25519 import PublicKey
from ._request import from_base64

Secrets = str | Iterable[str]

PUBLIC_PREFIX = "whpk_"
_PREFIX = "whsec_"
# It also finds a key that has quotes or a variable's name around it.
_HOLDS_PUBLIC_KEY = re.compile(r"^whpk_|whpk_[a-z0-9+/_-]{43}", re.IGNORECASE)
# It demands the length of a key, because some services start ordinary secrets with this prefix.
_PRIVATE_KEY = re.compile(r"whsk_([A-Za-z0-9+/_-]{43}=?|[A-Za-z0-9+/_-]{86}(==)?)")


class Secret:
    """One secret, and the two signatures made with it. Its errors never hold the text."""

    __slots__ = ("_standard", "_text")

    def __init__(self, text: str, label: str) -> None:
        # Anyone who has seen a public key could sign with it.
        if _HOLDS_PUBLIC_KEY.search(text):
            raise ValueError(f"{label}: this holds a public key, which cannot serve as a signing secret")
        if not re.fullmatch(r"[ -~]{16,256}", text):
            raise ValueError(f"{label}: a signing secret is 16 to 256 printable ASCII characters")
        if text.startswith(("ak_live_", "ak_test_", "ak_root_")):
            raise ValueError(f"{label}: this is an API key, not a signing secret")
        key = text.encode()
        if text.startswith(_PREFIX):
            key = from_base64(text.removeprefix(_PREFIX))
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

    def sign_standard(self, message: bytes) -> str:
        """Return what follows "v1," in webhook-signature."""
        mac = self._standard.copy()
        mac.update(message)
        return base64.b64encode(mac.digest()).decode()


class Keys(NamedTuple):
    """What a receiver holds, by kind."""

    secrets: list[Secret]
    public: list[PublicKey]


def list_secrets(secrets: Secrets) -> Iterator[tuple[str, str]]:
    """Yield each text without the spaces around it, and what errors call it."""
    several = isinstance(secrets, Iterable) and not isinstance(secrets, str | bytes)
    given: list[object] = list(secrets) if several else [secrets]
    if not given:
        raise ValueError("no secret is given; pass the subscription's signing secret")
    for number, text in enumerate(given, 1):
        label = f"secret {number}"
        if not text:
            raise ValueError(f"{label}: it is empty; is its environment variable set?")
        if not isinstance(text, str):
            raise TypeError(f"{label}: it is of type {type(text).__name__}, not str")
        yield text.strip().strip("\ufeff").strip(), label


def parse_keys(secrets: Secrets) -> Keys:
    keys = Keys([], [])
    for text, label in list_secrets(secrets):
        if _PRIVATE_KEY.fullmatch(text):
            raise ValueError(
                f"{label}: this is a private key, which only a sender holds; "
                "give the subscription's public_key, which starts with whpk_"
            )
        if text.startswith(PUBLIC_PREFIX):
            keys.public.append(_parse_public_key(text.removeprefix(PUBLIC_PREFIX), label))
        else:
            keys.secrets.append(Secret(text, label))
    return keys


def _parse_public_key(encoded: str, label: str) -> PublicKey:
    key = from_base64(encoded)
    if len(key) != 32 or base64.b64encode(key).decode() != encoded:
        raise ValueError(f"{label}: a public key must go on after its prefix with the standard base64 of 32 bytes")
    try:
        return PublicKey(key)
    except ValueError as cause:
        raise ValueError(
            f"{label}: this is not a usable Ed25519 public key; copy the subscription's public_key again"
        ) from cause
