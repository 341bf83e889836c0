"""Writes vectors.json, which the Go, Node and Python receiver packages must all pass.

Every signature comes from the openssl command, and none from Sealpost's own code.
Run it with: python3 verify/testdata/make_vectors.py
"""

import base64
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

Vector = dict[str, object]
Lines = list[tuple[str, str]]


def whsec(key: bytes) -> str:
    return "whsec_" + base64.b64encode(key).decode()


SECRET, OTHER = whsec(bytes(range(32))), whsec(bytes(range(224, 256)))
PLAIN, LONG = "correct horse battery staple", "0123456789abcdef" * 16
ID, NOW = "evt_1", 1774432905
HEAD = '{"event":"invoice.paid","event_id":"evt_1","created_at":"2026-03-25T10:01:45.123Z"'
BODY = (HEAD + ',"data":{"z":1, "a":1.10}}').encode()
BRANDED = "X-Ariftly-Signature"


def hmac(key: bytes, message: bytes) -> bytes:
    command = ["openssl", "dgst", "-sha256", "-binary", "-mac", "HMAC", "-macopt", "hexkey:" + key.hex()]
    return subprocess.run(command, input=message, capture_output=True, check=True).stdout


def v1(secret: str = SECRET, body: bytes = BODY, at: object = NOW) -> str:
    key = base64.b64decode(secret[6:]) if secret.startswith("whsec_") else secret.encode()
    return "v1," + base64.b64encode(hmac(key, f"{ID}.{at}.".encode() + body)).decode()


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
    return {**vector, "body_base64": base64.b64encode(body).decode(), **more}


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


def secrets() -> Iterator[Vector]:
    yield from both("a secret without the prefix", secret=PLAIN)
    yield from both("a secret longer than a hash block", secret=LONG)
    yield from both("a secret with + and /", secret=OTHER)
    yield from both("a secret with a trailing newline", secrets=[SECRET + "\n"])
    yield from both("the right secret first", secrets=[SECRET, OTHER])
    yield from both("the right secret last", secrets=[OTHER, PLAIN, SECRET])
    yield case("the wrong secret", "bad_signature", standard(v1(OTHER)), says="secret")
    yield case("the wrong secret, body only", "bad_signature", [(BRANDED, sha256(OTHER))], body_only=True)
    text_keyed = "v1," + base64.b64encode(hmac(SECRET.encode(), f"{ID}.{NOW}.".encode() + BODY)).decode()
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


def main() -> None:
    unusable = ["", " \n", "whsec_", "whsec_!!!", "whsec_" + "!" * 44, "********", "x" * 15, "x" * 257, "é" * 16]
    unusable += [whsec(bytes(23)), whsec(bytes(65)), SECRET[:-1], SECRET + "=", SECRET[:20] + "\n" + SECRET[20:]]
    unusable += [OTHER.replace("+", "-").replace("/", "_"), SECRET + "," + OTHER]
    unusable += [f"ak_{kind}_" + "0" * 64 for kind in ("live", "test", "root")]
    usable = ["x" * 16, LONG, whsec(bytes(24)), whsec(bytes(64)), f" {SECRET}\r\n", f"\ufeff{SECRET}\u00a0"]
    envelopes = [
        {"body": HEAD + ',"data":{"id":1}}', "data": {"id": 1}},
        {"body": HEAD + ',"account":"acct_é","data":"📦"}', "account": "acct_é", "data": "📦"},
        {"body": HEAD + ',"data":null,"added_later":1}', "data": None},
    ]
    others = ["", "not json", "null", "[]", '{"id":1}', HEAD + "}", HEAD + ',"account":1,"data":1}']
    others += [HEAD.replace('"evt_1"', "1") + ',"data":1}', HEAD.replace("2026-03-25T", "soon ") + ',"data":1}']
    signed = {"secrets": [SECRET, PLAIN], "event_id": ID, "at": NOW, "body": BODY.decode()}
    signed["headers"] = dict([*standard(f"{v1()} {v1(PLAIN)}"), (BRANDED.lower(), sha256())])
    sections: dict[str, list[object]] = {
        "requests": [*bodies(), *secrets(), *signatures(), *headers(), *timestamps()],
        "usable_secrets": [*usable],
        "unusable_secrets": [*unusable],
        "envelopes": [*envelopes],
        "not_envelopes": [*others],
        "signed": [signed],
    }
    parts = [f'"{name}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]" for name, items in sections.items()]
    Path(__file__).with_name("vectors.json").write_bytes(("{\n" + ",\n".join(parts) + "\n}\n").encode())


if __name__ == "__main__":
    main()
