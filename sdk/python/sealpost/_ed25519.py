"""Ed25519 (RFC 8032) on Python's integers, since the standard library has none.

This is used even where `cryptography` is installed. Verifying handles only public values, so it loses
nothing by not running in constant time, and one implementation judges every request alike on every
machine. The pass over the body is hashlib's, and the arithmetic takes about 2 ms.
"""

import hashlib
from functools import cache

# The extended coordinates X, Y, Z and T of the point (X/Z, Y/Z), where T = XY/Z.
_Point = tuple[int, int, int, int]

_P = 2**255 - 19
_ORDER = 2**252 + 27742317777372353535851937790883648493
_D = -121665 * pow(121666, -1, _P) % _P
_TWICE_D = 2 * _D % _P
_NEUTRAL: _Point = (0, 1, 1, 0)
_NEUTRAL_BYTES = (1).to_bytes(32, "little")


class PublicKey:
    """Checks the "v1a" entries of webhook-signature."""

    __slots__ = ("_key", "_negated_doublings")

    def __init__(self, key: bytes) -> None:
        """Raise `ValueError` for any 32 bytes that key generation cannot give.

        Anyone can sign for some of those, and implementations of Ed25519 disagree about the others.
        """
        x, y, z, t = _decode(key)
        self._key, self._negated_doublings = key, _doublings((-x, y, z, -t))
        if _encode(_times(_ORDER, self._negated_doublings)) != _NEUTRAL_BYTES:
            raise ValueError("the point is outside the base point's group")

    def verify(self, message: bytes, signature: bytes) -> bool:
        r, s = signature[:32], int.from_bytes(signature[32:], "little")
        # Implementations disagree about an R that is the neutral point, and no signer makes one.
        if len(signature) != 64 or r == _NEUTRAL_BYTES or s >= _ORDER:
            return False
        challenge = _hash_to_scalar(r + self._key, message)
        # Comparing the encodings refuses every R that is off the curve, outside the group or spelled another way.
        return _encode(_add(_times(s, _base_doublings()), _times(challenge, self._negated_doublings))) == r


def public_key_of(seed: bytes) -> bytes:
    """Return a test key's public half."""
    return _encode(_times(_expand(seed)[0], _base_doublings()))


def sign_for_tests(seed: bytes, message: bytes) -> bytes:
    """Sign with a test key. The time that this takes gives the key away, so it must never get a real one."""
    scalar, prefix = _expand(seed)
    nonce = _hash_to_scalar(prefix, message)
    r = _encode(_times(nonce, _base_doublings()))
    s = (nonce + _hash_to_scalar(r + public_key_of(seed), message) * scalar) % _ORDER
    return r + s.to_bytes(32, "little")


def _expand(seed: bytes) -> tuple[int, bytes]:
    digest = hashlib.sha512(seed).digest()
    return (int.from_bytes(digest[:32], "little") & (1 << 254) - 8 | 1 << 254) % _ORDER, digest[32:]


def _hash_to_scalar(head: bytes, message: bytes) -> int:
    digest = hashlib.sha512(head)
    digest.update(message)
    return int.from_bytes(digest.digest(), "little") % _ORDER


def _add(one: _Point, other: _Point) -> _Point:
    """Add any two points, equal ones too."""
    (x1, y1, z1, t1), (x2, y2, z2, t2) = one, other
    a, b = (y1 - x1) * (y2 - x2) % _P, (y1 + x1) * (y2 + x2) % _P
    c, d = t1 * t2 * _TWICE_D % _P, 2 * z1 * z2 % _P
    e, f, g, h = b - a, d - c, d + c, b + a
    return e * f % _P, g * h % _P, f * g % _P, e * h % _P


def _doublings(point: _Point) -> list[_Point]:
    """Return the point times each power of two up to the order, so that a multiple needs only additions."""
    points = [point]
    while len(points) < _ORDER.bit_length():
        points.append(_add(points[-1], points[-1]))
    return points


@cache
def _base_doublings() -> list[_Point]:
    return _doublings(_decode((4 * pow(5, -1, _P) % _P).to_bytes(32, "little")))


def _times(scalar: int, doublings: list[_Point]) -> _Point:
    """Multiply by a scalar that is at most the order."""
    total = _NEUTRAL
    for bit, point in enumerate(doublings):
        if scalar >> bit & 1:
            total = _add(total, point)
    return total


def _encode(point: _Point) -> bytes:
    inverse = pow(point[2], -1, _P)
    x, y = point[0] * inverse % _P, point[1] * inverse % _P
    return (y | x % 2 << 255).to_bytes(32, "little")


def _decode(encoded: bytes) -> _Point:
    """Read a point's one encoding. The two points whose x is zero are refused, as neither can be a key."""
    sign, y = divmod(int.from_bytes(encoded, "little"), 1 << 255)
    x_squared = (y * y - 1) * pow(_D * y * y + 1, -1, _P) % _P
    x = pow(x_squared, (_P + 3) // 8, _P)
    if x * x % _P != x_squared:
        x = x * pow(2, (_P - 1) // 4, _P) % _P
    if y >= _P or x == 0 or x * x % _P != x_squared:
        raise ValueError("the bytes are not a point that can be a key")
    if x % 2 != sign:
        x = _P - x
    return x, y, 1, x * y % _P
