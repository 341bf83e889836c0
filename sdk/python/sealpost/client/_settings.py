import re
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from enum import Enum
from ipaddress import ip_address
from typing import Any
from uuid import UUID

import httpx2
from typing_extensions import Self, TypedDict, Unpack

from ._errors import SealpostError, invalid

ANY_KEY = re.compile(r"ak_(?:live|test|root)_[0-9a-f]{32,}")


class CallOptions(TypedDict, total=False):
    timeout: float
    """Seconds for each request: 30 by default. test_webhook and delete_tenant get about a minute more."""
    total_timeout: float | None
    """Seconds for a call with all of its retries. There is no such limit by default."""
    retries: int
    """How often a failed request may be repeated: 5 by default."""
    on_retry: Callable[[SealpostError, float], object] | None
    """Called with the cause and the seconds before each wait for a retry, or for the stream to reconnect."""


class ClientOptions(CallOptions, total=False):
    tenant: str | None
    """The tenant that an operator key acts for."""
    sandbox: bool
    """Selects the test environment for an operator key, and suits any test key."""


@dataclass(frozen=True)
class Settings:
    url: str
    key: Callable[[], str]
    """It is a function so that printing a client's parts cannot show it."""
    tenant: str | None = None
    sandbox: bool = False
    timeout: float = 30
    total_timeout: float | None = None
    retries: int = 5
    on_retry: Callable[[SealpostError, float], object] | None = None

    def __post_init__(self) -> None:
        if not self.timeout > 0 or (self.total_timeout is not None and not self.total_timeout > 0):
            raise ValueError("a timeout must be above 0 seconds")
        if self.retries < 0:
            raise ValueError("retries must be 0 or more")

    def redact(self, text: str) -> str:
        return ANY_KEY.sub("********", text.replace(self.key(), "********"))

    def mounts(self) -> dict[str, None]:
        """Exempt a server on this machine from the environment's proxy, which would get the key and not find it."""
        url = httpx2.URL(self.url)
        try:
            local = url.host == "localhost" or ip_address(url.host).is_loopback
        except ValueError:
            local = False
        return {f"all://{url.netloc.decode()}": None} if local else {}


def settings_of(url: str, api_key: str, options: ClientOptions) -> Settings:
    # Neither value is quoted in an error, because each gets pasted in the other's place.
    base, key = str(url).strip(), str(api_key).strip()
    if not _is_base_url(base):
        raise ValueError("url must look like https://hooks.example.com, with no credentials or query")
    if not re.fullmatch("ak_[!-~]+", key):
        raise ValueError("api_key must be one word that starts with ak_live_, ak_test_ or ak_root_")
    if options.get("tenant") is not None:
        options["tenant"] = _tenant_id(options["tenant"])
    return Settings(re.sub("(?<!/)/v1$", "", base.rstrip("/")), lambda: key, **options)


def _is_base_url(text: str) -> bool:
    if not re.fullmatch(r"(?i)https?://[^/\\?#@\s]+(/[^?#]*)?", text) or ANY_KEY.search(text):
        return False
    try:
        url = httpx2.URL(text)
    except (httpx2.InvalidURL, UnicodeError):
        return False
    return bool(url.host) and 0 <= (url.port or 0) < 1 << 16


def plain(value: Any) -> Any:
    """The str() of an enum's member is its name, also if the member is a str."""
    return value.value if isinstance(value, Enum) else value


def id_text(value: Any) -> str:
    """Return "" for what is no id, such as None."""
    return str(plain(value)).strip() if isinstance(value, str | int | UUID) else ""


def _tenant_id(value: Any) -> str:
    """A blank id is refused, because without a tenant an operator key acts as the operator."""
    if not re.fullmatch("[!-~]+", text := id_text(value)):
        raise invalid("tenant", "an id is printable ASCII characters, without spaces")
    return text


class Configured:
    """What the two clients do alike."""

    _settings: Settings
    _owns_connections: bool

    def for_tenant(self, id: str) -> Self:
        """Return a client that acts for the tenant. It shares this one's connections."""
        return self._derived(tenant=_tenant_id(id))

    def sandbox(self) -> Self:
        """Return a client that acts in the test environment. It shares this one's connections."""
        return self._derived(sandbox=True)

    def with_options(self, **options: Unpack[CallOptions]) -> Self:
        """Return a client with other timeouts or retries. It shares this one's connections."""
        if unknown := options.keys() - CallOptions.__annotations__.keys():
            raise TypeError(f"{min(unknown)} is not an option here")
        return self._derived(**options)

    def _derived(self, **changes: Any) -> Self:
        other = copy(self)
        other._settings, other._owns_connections = replace(self._settings, **changes), False
        return other

    def __repr__(self) -> str:
        settings = self._settings
        return f"{type(self).__name__}({settings.url!r}, tenant={settings.tenant!r}, sandbox={settings.sandbox})"
