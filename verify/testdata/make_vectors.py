"""Writes vectors.json, which the Go, Node and Python receiver packages must all pass.

Every true signature comes from the openssl command, and none from Sealpost's own code.
Run it with: python3 verify/testdata/make_vectors.py
"""

import base64
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import curve

Vector = dict[str, object]
Lines = list[tuple[str, str]]


def b64(raw: bytes) -> str:
    return base64.b64encode(raw).decode()


def whsec(key: bytes) -> str:
    return "whsec_" + b64(key)


def whpk(key: bytes) -> str:
    return "whpk_" + b64(key)


SECRET, OTHER = whsec(bytes(range(32))), whsec(bytes(range(224, 256)))
PLAIN, LONG = "correct horse battery staple", "0123456789abcdef" * 16
ID, NOW = "evt_1", 1774432905
HEAD = '{"event":"invoice.paid","event_id":"evt_1","created_at":"2026-03-25T10:01:45.123Z"'
BODY = (HEAD + ',"data":{"z":1, "a":1.10}}').encode()
BRANDED = "X-Ariftly-Signature"
SEED, OTHER_SEED = bytes(range(1, 33)), bytes(range(2, 34))
KEY, OTHER_KEY = whpk(curve.public_key(SEED)), whpk(curve.public_key(OTHER_SEED))
MESSAGE = f"{ID}.{NOW}.".encode() + BODY
SECOND = '{"event":"invoice.sent","event_id":"evt_2","created_at":"2026-03-25T10:01:46.000Z","account":"a","data":[]}'
BATCH, BATCH_ID = b"[" + BODY + b"," + SECOND.encode() + b"]", "batch_" + "0123456789abcdef" * 2


def hmac(key: bytes, message: bytes) -> bytes:
    command = ["openssl", "dgst", "-sha256", "-binary", "-mac", "HMAC", "-macopt", "hexkey:" + key.hex()]
    return subprocess.run(command, input=message, capture_output=True, check=True).stdout


def v1(secret: str = SECRET, body: bytes = BODY, at: object = NOW, event_id: str = ID) -> str:
    key = base64.b64decode(secret[6:]) if secret.startswith("whsec_") else secret.encode()
    return "v1," + b64(hmac(key, f"{event_id}.{at}.".encode() + body))


def v1a(seed: bytes = SEED, body: bytes = BODY, at: object = NOW, event_id: str = ID) -> str:
    return "v1a," + b64(curve.sign(seed, f"{event_id}.{at}.".encode() + body))


def sha256(secret: str = SECRET, body: bytes = BODY) -> str:
    return "sha256=" + hmac(secret.encode(), body).hex()


def standard(*signatures: str, at: object = NOW, event_id: str = ID) -> Lines:
    lines = [("webhook-id", event_id), ("webhook-timestamp", str(at))]
    return lines + [("webhook-signature", signature) for signature in signatures]


def case(name: str, want: str, headers: Lines, body: bytes = BODY, **more: object) -> Vector:
    """Want is "ok" or an error's code; `says` is part of its message, and the rest are settings."""
    vector: Vector = {"name": name, "want": want, "secrets": [SECRET], "now": NOW, "headers": headers}
    if want == "ok":
        vector["event_id"] = "" if more.get("body_only") else ID
    return {**vector, "body_base64": b64(body), **more}


def both(name: str, body: bytes = BODY, secret: str = SECRET, **more: object) -> Iterator[Vector]:
    """A true delivery, under each scheme."""
    headers, more = [*standard(v1(secret, body)), (BRANDED, sha256(secret, body))], {"secrets": [secret], **more}
    yield case(name, "ok", headers, body, **more)
    yield case(name + ", body only", "ok", headers, body, body_only=True, **more)


def bodies() -> Iterator[Vector]:
    yield from both("an envelope")
    yield from both("an empty body", b"")
    yield from both("not json", b"not json")
    yield from both("an emoji, which middleware gets one byte at a time", '"é📦"'.encode())
    yield from both("a body that ends inside an emoji", '"📦'.encode()[:-2])
    yield from both("bytes that are not UTF-8", b"\xff\xfe\x00\x80")
    yield from both("a byte-order mark and CRLF", b"\xef\xbb\xbf{}\r\n")
    true = [*standard(v1()), (BRANDED, sha256())]
    sized = [*true, ("Content-Length", str(len(BODY)))]
    compact = json.dumps(json.loads(BODY), separators=(",", ":")).encode()
    for body_only, suffix in (False, ""), (True, ", body only"):
        for name, want, headers, body in (
            ("a changed digit", "bad_signature", sized, BODY.replace(b"1.10", b"9.10")),
            ("an added newline", "bad_signature", true, BODY + b"\n"),
            ("a body parsed and written again", "body_not_raw", sized, compact),
        ):
            yield case(name + suffix, want, headers, body, body_only=body_only, says="raw body")
        # The runner hands over what a JSON parser leaves: an object, or a drained stream.
        yield case("parsed" + suffix, "body_not_raw", sized, body_only=body_only, parsed=True, says="raw body")
        # AWS Lambda's event has the body so, with Content-Length or without.
        for name, headers in ("still in base64", true), ("still in base64, with its length", sized):
            yield case(name + suffix, "body_not_raw", headers, b64(BODY).encode(), body_only=body_only, says="base64")
    digits = standard(v1(OTHER, b"1234"))
    yield case("a number that only looks like base64", "bad_signature", digits, b"1234")
    scalar = [*standard(v1(body=b"true")), ("Content-Length", "4")]
    yield case("a raw body still in base64", "body_not_raw", scalar, b64(b"true").encode(), says="base64")


def secrets() -> Iterator[Vector]:
    yield from both("a secret without the prefix", secret=PLAIN)
    yield from both("a secret longer than a hash block", secret=LONG)
    yield from both("a secret with + and /", secret=OTHER)
    yield from both("a secret with a trailing newline", secrets=[SECRET + "\n"])
    yield from both("the right secret first", secrets=[SECRET, OTHER])
    yield from both("the right secret last", secrets=[OTHER, PLAIN, SECRET])
    yield case("the wrong secret", "bad_signature", standard(v1(OTHER)), says="secret")
    yield case("the wrong secret, body only", "bad_signature", [(BRANDED, sha256(OTHER))], body_only=True)
    text_keyed = "v1," + b64(hmac(SECRET.encode(), MESSAGE))
    yield case("keyed with the text", "bad_signature", standard(text_keyed))
    decoded_keyed = "sha256=" + hmac(bytes(range(32)), BODY).hex()
    yield case("keyed with the decoded bytes", "bad_signature", [(BRANDED, decoded_keyed)], body_only=True)


def signatures() -> Iterator[Vector]:
    good, bad = v1(), v1(OTHER)
    for name, lines in {
        "the good signature first": [f"{good} {bad}"],
        "the good signature last": [f"{bad} {good}"],
        "after an unknown version": [f"v1a,{'A' * 86}== v2,x {good}"],
        "after malformed entries": [f"v1 v1, v1,é , {good}"],
        "on the first line": [good, bad],
        "on a second line": [bad, good],
        "lines joined by a comma and a space": [f"{good}, {bad}"],
        "lines joined by a comma": [f"{bad},{good}"],
        "spaces around it": [f" \t{good} "],
    }.items():
        yield case(name, "ok", standard(*lines))
    for value in "v1", "v1,", "v1,é", "v1," + "é" * 44, "v1," + "é" * 22, ",", good[3:], good[:-1], good + "A":
        yield case(f"the signature {value}", "malformed_header", standard(value), says="webhook-signature")
    yield case("the right bytes under another version", "malformed_header", standard("v2" + good[2:]))
    yield case("not base64", "bad_signature", standard("v1," + "!" * 44))
    yield case("a wrong first character", "bad_signature", standard("v1,!" + good[4:]))
    yield case("a wrong last character", "bad_signature", standard(good[:-1] + "A"))
    plain = sha256()
    for value in "sha256=", "sha256=abcd", "sha256=" + "é" * 64, plain[7:], plain + "0", "sha512" + plain[6:]:
        yield case(f"the signature {value}", "malformed_header", [(BRANDED, value)], body_only=True, says="sha256=")
    yield case("not hex", "bad_signature", [(BRANDED, "sha256=" + "z" * 64)], body_only=True)
    yield case("a second line, body only", "ok", [(BRANDED, sha256(OTHER)), (BRANDED, plain)], body_only=True)


def headers() -> Iterator[Vector]:
    true = standard(v1())
    for change in str.upper, str.title:
        yield case(f"names in {change.__name__} case", "ok", [(change(name), value) for name, value in true])
    yield case("a name in lower case, body only", "ok", [(BRANDED.lower(), sha256())], body_only=True)
    yield case("every line twice", "ok", true + true)
    yield case("two ids", "bad_signature", [*true, ("webhook-id", "evt_2")])
    yield case("two timestamps", "malformed_header", [*true, ("webhook-timestamp", str(NOW + 1))])
    yield case("a changed id", "bad_signature", standard(v1(), event_id="evt_2"))
    yield case("no headers", "missing_header", [], says="webhook-signature")
    yield case("no headers, body only", "missing_header", [], body_only=True, says=BRANDED)
    for name, _ in true:
        rest = [line for line in true if line[0] != name]
        yield case(f"no {name}", "missing_header", rest, says=name)
        yield case(f"an empty {name}", "missing_header", [*rest, (name, "")], says=name)
    plain, acme = [(BRANDED, sha256())], [("X-Acme-Signature", sha256())]
    yield case("a downgrade", "missing_header", plain, says="body-only")
    yield case("a downgrade that the receiver chose", "ok", plain, body_only=True)
    yield case("no fall back from a wrong signature", "bad_signature", standard(v1(OTHER)) + plain)
    yield case("body only reads no other signature", "missing_header", true, body_only=True)
    yield case("a brand", "ok", acme, body_only=True, brand="Acme")
    yield case("another brand", "missing_header", plain, body_only=True, brand="Acme", says="X-Acme-Signature")


def timestamps() -> Iterator[Vector]:
    def signed(at: object) -> Lines:
        return standard(v1(at=at), at=at)

    for skew in -300, -299, 299, 300:
        yield case(f"{skew:+} s", "ok", signed(NOW + skew))
    yield case("-301 s", "bad_timestamp", signed(NOW - 301), says="301 s behind")
    yield case("+301 s", "bad_timestamp", signed(NOW + 301), says="301 s ahead")
    yield case("a wider tolerance", "ok", signed(NOW - 3600), tolerance=3600)
    yield case("a narrower tolerance", "bad_timestamp", signed(NOW - 11), tolerance=10, says="tolerance is 10 s")
    yield case("the year 1970", "bad_timestamp", signed(0), says=f"{NOW} s behind")
    yield case("milliseconds", "bad_timestamp", signed(NOW * 1000), says="milliseconds")
    yield case("a replay with a new timestamp", "bad_signature", standard(v1(at=NOW - 3600)))
    for at in "abc", "NaN", "-1", f"+{NOW}", f"0{NOW}", f"{NOW}.0", f"{NOW}abc", "1e9", "1_000", "²", "9" * 30:
        yield case(f"the timestamp {at}", "malformed_header", signed(at), says="webhook-timestamp")


def public_keys() -> Iterator[Vector]:
    def keyed(name: str, want: str, *entries: str, **more: object) -> Vector:
        return case("v1a: " + name, want, standard(" ".join(entries)), **{"secrets": [KEY], **more})

    good, other = v1a(), v1a(OTHER_SEED)
    yield keyed("beside v1", "ok", v1(), good)
    yield keyed("alone", "ok", good)
    yield keyed("the old key in a rotation", "ok", v1(), v1(OTHER), good, other)
    yield keyed("the new key in a rotation", "ok", v1(), v1(OTHER), other, good)
    yield keyed("the right key last", "ok", good, secrets=[OTHER_KEY, KEY])
    yield keyed("a key with a byte-order mark and CRLF", "ok", good, secrets=[f"\ufeff{KEY}\r\n"])
    yield keyed("the key fits and the secret does not", "ok", v1(), good, secrets=[OTHER, KEY])
    yield keyed("the secret fits and the key does not", "ok", v1(), good, secrets=[OTHER_KEY, SECRET])
    yield keyed("a secret and a key, and only v1", "ok", v1(), secrets=[KEY, SECRET])
    yield keyed("the wrong key", "bad_signature", v1(), other, says="the public key is")
    yield keyed("neither fits", "bad_signature", v1(), good, secrets=[OTHER, OTHER_KEY], says="secret or public key")
    yield keyed("not switched on", "malformed_header", v1(), says="ed25519")
    yield keyed("no key to check it with", "malformed_header", good, secrets=[SECRET], says='"v1,"')
    yield keyed("under the version v1", "malformed_header", good.replace("v1a", "v1"))
    for name, key in ("text", KEY.encode()), ("base64", KEY[5:].encode()), ("bytes", curve.public_key(SEED)):
        forged = "v1," + b64(hmac(key, MESSAGE))
        yield keyed(f"an HMAC keyed with the public key's {name}", "malformed_header", forged)
        yield keyed(f"the same with its {name}, beside a secret", "bad_signature", forged, secrets=[KEY, SECRET])
    for name, want, secret in ("the secret", "ok", SECRET), ("the public key", "bad_signature", KEY):
        plain = [(BRANDED, sha256(secret))]
        yield case(f"v1a: body only, keyed with {name}", want, plain, secrets=[KEY, SECRET], body_only=True)
    for name, want, lines, body in (
        ("a changed digit", "bad_signature", standard(good), BODY.replace(b"1.10", b"9.10")),
        ("a changed id", "bad_signature", standard(good, event_id="evt_2"), BODY),
        ("a replay with a new timestamp", "bad_signature", standard(v1a(at=NOW - 3600)), BODY),
        ("-301 s", "bad_timestamp", standard(v1a(at=NOW - 301), at=NOW - 301), BODY),
        ("an empty body", "ok", standard(v1a(body=b"")), b""),
        ("bytes that are not UTF-8", "ok", standard(v1a(body=b"\xff\x00")), b"\xff\x00"),
        ("on a second line", "ok", standard(other, good), BODY),
        ("still in base64", "body_not_raw", standard(good), b64(BODY).encode()),
    ):
        yield case("v1a: " + name, want, lines, body, secrets=[KEY])

    junk = ["v1a," + b64(curve.encode(curve.BASE) + curve.little(number)) for number in range(1, 9)]
    yield keyed("the eighth entry", "ok", *junk[:7], good, junk[7])
    yield keyed("the ninth entry", "malformed_header", *junk, good, says="more than 8")
    yield keyed("eight wrong entries", "bad_signature", *junk)
    yield keyed("after repeats and malformed entries", "ok", *[junk[0], "v1a,x"] * 9, good)
    yield keyed("too many do not hide v1", "ok", *junk, good, v1(), secrets=[KEY, SECRET])

    assert "+" in good or "/" in good
    for name, entry in {
        "no padding": good[:-2],
        "too long": good + "AAAA",
        "the URL alphabet": good.replace("+", "-").replace("/", "_"),
        "unused bits that are not zero": good[:-3] + chr(ord(good[-3]) + 1) + "==",
        "not ASCII": "v1a," + "é" * 86 + "==",
    }.items():
        yield keyed(name, "malformed_header", entry, says="v1a,")

    raw, key = base64.b64decode(good[4:]), curve.public_key(SEED)
    r, s = raw[:32], int.from_bytes(raw[32:], "little")
    usual = curve.sign_with_nonce(SEED, MESSAGE, 7, curve.encode(curve.times(7, curve.BASE)))
    assert curve.openssl_accepts(key, MESSAGE, usual)
    yield keyed("another nonce", "ok", "v1a," + b64(usual))
    mixed = curve.encode(curve.add(curve.times(7, curve.BASE), curve.EIGHTH))
    for name, signature in {
        "S plus the order": r + curve.little(s + curve.ORDER),
        "S with its top bit set": r + curve.little(s | 1 << 255),
        "S is the order": r + curve.little(curve.ORDER),
        "all zeros": bytes(64),
        "R negated": r[:31] + bytes([r[31] ^ 0x80]) + raw[32:],
        "R is not on the curve": curve.sign_with_nonce(SEED, MESSAGE, 7, curve.little(2)),
        "R is the neutral point": curve.sign_with_nonce(SEED, MESSAGE, 0, curve.little(1)),
        "R is the neutral point, with y past the prime": curve.sign_with_nonce(
            SEED, MESSAGE, 0, curve.little(curve.P + 1)
        ),
        "R is the neutral point, with a sign": curve.sign_with_nonce(SEED, MESSAGE, 0, curve.little(1 | 1 << 255)),
        "R has order 8": curve.sign_with_nonce(SEED, MESSAGE, 0, curve.encode(curve.EIGHTH)),
        "R has a small part": curve.sign_with_nonce(SEED, MESSAGE, 7, mixed),
    }.items():
        yield keyed(name, "bad_signature", "v1a," + b64(signature))


def unusable_keys() -> Iterator[Vector]:
    """Each is refused when the verifier is built, with `says` in the error."""
    raw = curve.public_key(SEED)
    points = [curve.encode(point) for point in curve.SMALL]
    points += [curve.encode(curve.add(curve.times(7, curve.BASE), small)) for small in curve.SMALL[1:]]
    points += [curve.little(y) for y in range(2, 12) if not curve.point_at(y)]
    # Other spellings: a y past the prime, and a sign for an x of zero.
    points += [curve.little(curve.P + y) for y in range(19)]
    points += [curve.little(y | 1 << 255) for y in (1, curve.P - 1)]
    assert "+" in KEY or "/" in KEY
    spellings = ["whpk_", KEY[:-1], KEY + "=", KEY[:-2] + chr(ord(KEY[-2]) + 1) + "=", KEY[:20] + "\n" + KEY[20:]]
    spellings += [KEY.replace("+", "-").replace("/", "_"), whpk(raw[1:]), whpk(raw + b"x"), "whpk_" + raw.hex()]
    spellings += [whpk(curve.PUBLIC_DER + raw), f"{KEY},{OTHER_KEY}"]
    private = ["whsk_" + b64(SEED), "whsk_" + b64(SEED + raw), "whsk_" + b64(SEED).rstrip("=")]
    for says, texts in {
        "not a usable Ed25519 public key": list(map(whpk, points)),
        "base64 of 32 bytes": spellings,
        "holds a public key": [f'"{KEY}"', f"'{KEY}'", f"KEY={KEY}", f"{PLAIN},{KEY}", "WHPK_" + KEY[5:]],
        "private key": private,
    }.items():
        yield from ({"key": text, "says": says} for text in texts)


def batches() -> Iterator[Vector]:
    entries = f"{v1(body=BATCH, event_id=BATCH_ID)} {v1a(body=BATCH, event_id=BATCH_ID)}"
    lines = [*standard(entries, event_id=BATCH_ID), ("X-Ariftly-Batch", "2")]
    swapped = b"[" + SECOND.encode() + b"," + BODY + b"]"
    for name, secret in ("a secret", SECRET), ("a public key", KEY):
        yield case(f"a batch and {name}", "ok", lines, BATCH, secrets=[secret], event_id=BATCH_ID)
        yield case(f"a batch in another order and {name}", "bad_signature", lines, swapped, secrets=[secret])
        yield case(f"a part of a batch and {name}", "bad_signature", lines, b"[" + BODY + b"]", secrets=[secret])


def batch_bodies() -> dict[str, list[object]]:
    first = BODY.decode()
    readable = {
        BATCH.decode(): ["evt_1", "evt_2"],
        f"[{SECOND},{first},{SECOND}]": ["evt_2", "evt_1", "evt_2"],
        f"[{first}]": ["evt_1"],
        f" \r\n[ {first} ,\n{SECOND} ]\n": ["evt_1", "evt_2"],
        first: ["evt_1"],
        SECOND: ["evt_2"],
    }
    unreadable = {
        "[]": "empty",
        "[1,2]": "member 1",
        f"[{first},null]": "member 2",
        f'[{first},{{"id":1}}]': "member 2",
        f"[[{first}]]": "member 1",
        f"[{first},": "not an envelope",
        f"[{first}]x": "not an envelope",
        '{"id":1}': "not an envelope",
        "null": "not an envelope",
        "": "not an envelope",
    }
    return {
        "batches": [{"body": body, "event_ids": ids} for body, ids in readable.items()],
        "not_batches": [{"body": body, "says": says} for body, says in unreadable.items()],
    }


def main() -> None:
    unusable = ["", " \n", "whsec_", "whsec_!!!", "whsec_" + "!" * 44, "********", "x" * 15, "x" * 257, "é" * 16]
    unusable += [whsec(bytes(23)), whsec(bytes(65)), SECRET[:-1], SECRET + "=", SECRET[:20] + "\n" + SECRET[20:]]
    unusable += [OTHER.replace("+", "-").replace("/", "_"), SECRET + "," + OTHER]
    unusable += [f"ak_{kind}_" + "0" * 64 for kind in ("live", "test", "root")]
    usable = ["x" * 16, LONG, whsec(bytes(24)), whsec(bytes(64)), f" {SECRET}\r\n", f"\ufeff{SECRET}\u00a0"]
    usable += ["whsk_not the length of a key", *(whpk(curve.public_key(bytes([n]) * 32)) for n in range(8))]
    envelopes = [
        {"body": HEAD + ',"data":{"id":1}}', "data": {"id": 1}},
        {"body": HEAD + ',"account":"acct_é","data":"📦"}', "account": "acct_é", "data": "📦"},
        {"body": HEAD + ',"data":null,"added_later":1}', "data": None},
    ]
    others = ["", "not json", "null", "[]", '{"id":1}', HEAD + "}", HEAD + ',"account":1,"data":1}']
    others += [HEAD.replace('"evt_1"', "1") + ',"data":1}', HEAD.replace("2026-03-25T", "soon ") + ',"data":1}']
    signed = {"secrets": [SECRET, PLAIN], "event_id": ID, "at": NOW, "body": BODY.decode()}
    signed["headers"] = dict([*standard(f"{v1()} {v1(PLAIN)}"), (BRANDED.lower(), sha256())])
    private = ["whsk_" + b64(SEED), "whsk_" + b64(OTHER_SEED + curve.public_key(OTHER_SEED))]
    signed_too = {**signed, "secrets": [private[0], SECRET, private[1]]}
    signed_too["headers"] = dict([*standard(f"{v1()} {v1a()} {v1a(OTHER_SEED)}"), (BRANDED.lower(), sha256())])
    signed_batches = [
        {"secrets": [SECRET], "at": NOW, "body": body, "headers": {"x-ariftly-batch": "2", "x-ariftly-event": event}}
        for body, event in ((BATCH.decode(), "batch"), (f"[{SECOND},{SECOND}]", "invoice.sent"))
    ]
    sections: dict[str, list[object]] = {
        "requests": [*bodies(), *secrets(), *signatures(), *headers(), *timestamps(), *public_keys(), *batches()],
        "usable_secrets": [*usable],
        "unusable_secrets": [*unusable],
        "unusable_keys": [*unusable_keys()],
        "envelopes": [*envelopes],
        "not_envelopes": [*others],
        **batch_bodies(),
        "signed": [signed, signed_too, *signed_batches],
    }
    parts = [f'"{name}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]" for name, items in sections.items()]
    Path(__file__).with_name("vectors.json").write_bytes(("{\n" + ",\n".join(parts) + "\n}\n").encode())


if __name__ == "__main__":
    main()
