"""Ed25519 for make_vectors.py: openssl for true signatures, and schoolbook arithmetic for what it will not make."""

import hashlib
import subprocess
import tempfile
from pathlib import Path

Point = tuple[int, int]

P, ORDER = 2**255 - 19, 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, P) % P
NEUTRAL = (0, 1)

# What DER puts before the 32 bytes of each kind of key (RFC 8410).
PRIVATE_DER, PUBLIC_DER = bytes.fromhex("302e020100300506032b657004220420"), bytes.fromhex("302a300506032b6570032100")


def openssl(command: str, **files: bytes) -> subprocess.CompletedProcess[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        return subprocess.run(["openssl", *command.split()], cwd=folder, capture_output=True, check=False)


def public_key(seed: bytes) -> bytes:
    done = openssl("pkey -inform DER -in key -pubout -outform DER", key=PRIVATE_DER + seed)
    done.check_returncode()
    return done.stdout.removeprefix(PUBLIC_DER)


def sign(seed: bytes, message: bytes) -> bytes:
    done = openssl("pkeyutl -sign -rawin -keyform DER -inkey key -in message", key=PRIVATE_DER + seed, message=message)
    done.check_returncode()
    return done.stdout


def add(a: Point, b: Point) -> Point:
    product = D * a[0] * b[0] * a[1] * b[1]
    x = (a[0] * b[1] + b[0] * a[1]) * pow(1 + product, -1, P)
    return x % P, (a[1] * b[1] + a[0] * b[0]) * pow(1 - product, -1, P) % P


def times(count: int, point: Point) -> Point:
    total = NEUTRAL
    for bit in f"{count:b}":
        total = add(total, total)
        if bit == "1":
            total = add(total, point)
    return total


def point_at(y: int) -> Point | None:
    """Return the point with this y and an even x, if there is one."""
    square = (y * y - 1) * pow(D * y * y + 1, -1, P) % P
    root = pow(square, (P + 3) // 8, P)
    for x in root, root * pow(2, (P - 1) // 4, P) % P:
        if x * x % P == square:
            return P - x if x % 2 else x, y
    return None


def little(number: int) -> bytes:
    return number.to_bytes(32, "little")


def encode(point: Point) -> bytes:
    return little(point[1] | point[0] % 2 << 255)


BASE = point_at(4 * pow(5, -1, P) % P) or NEUTRAL
# Multiplying any point by the order leaves its small part. Some points leave one of order 8, which gives the rest.
EIGHTH = next(
    small for y in range(2, 99) if (point := point_at(y)) and times(4, small := times(ORDER, point)) != NEUTRAL
)
SMALL = [times(count, EIGHTH) for count in range(8)]


def sign_with_nonce(seed: bytes, message: bytes, nonce: int, written: bytes) -> bytes:
    """Sign as the key's owner could, with `written` in place of the encoding of nonce times the base point."""
    scalar = int.from_bytes(hashlib.sha512(seed).digest()[:32], "little") & (2**254 - 8) | 2**254
    challenge = int.from_bytes(hashlib.sha512(written + public_key(seed) + message).digest(), "little")
    return written + little((nonce + challenge * scalar) % ORDER)


def openssl_accepts(key: bytes, message: bytes, signature: bytes) -> bool:
    command = "pkeyutl -verify -rawin -pubin -keyform DER -inkey key -in message -sigfile signature"
    return openssl(command, key=PUBLIC_DER + key, message=message, signature=signature).returncode == 0
