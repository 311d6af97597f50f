"""Usage: lookup.py URL INDEX TRUST_FILE FORMAT NAME

Prints a package's verified record, as format.md specifies. Exits 1 for a proven absence, and 2 for anything untrusted.
It keeps no state, and so skips the rollback check: a host can replay an older head until that head expires.
"""
import json
import re
import sys
from base64 import b64decode
from contextlib import suppress
from datetime import datetime, timezone
from hashlib import sha256
from typing import Any, Optional
from urllib.request import urlopen

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

Json = dict[str, Any]
ALGORITHMS = {"ed25519": (), "ecdsa-p256-sha256": (ec.ECDSA(hashes.SHA256()),)}  # The extra arguments of verify.
FOLDS = {"generic": None, "gren": (r"[-./]", "_"), "pypi": (r"[-_.]+", "-"), "cargo": ("-", "_")}

def require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)

def fetch(url: str) -> bytes:
    with urlopen(url, timeout=30) as response:
        return response.read(64 << 20)

def fetch_object(base: str, digest: str) -> bytes:
    data = fetch(f"{base}/objects/{digest[:2]}/{digest}")
    require(sha256(data).hexdigest() == digest, f"object {digest} does not match its digest")
    return data

def payload(envelope: Json, kind: str) -> Json:
    require(envelope["payloadType"] == f"application/vnd.granary.{kind}+json", f"the payload is not a {kind}")
    body = json.loads(b64decode(envelope["payload"]))
    require(body["format"] == 1, f"the {kind} has an unknown format")
    return body

def verify(envelope: Json, keys: list[Json], threshold: int, what: str) -> None:
    kind, body = envelope["payloadType"].encode(), b64decode(envelope["payload"])
    signed, signers = b"DSSEv1 %d %b %d %b" % (len(kind), kind, len(body), body), set()
    for key in keys:
        der = b64decode(key["public"])
        public: Any = serialization.load_der_public_key(der)
        for signature in envelope.get("signatures", []):
            with suppress(InvalidSignature):
                public.verify(b64decode(signature["sig"]), signed, *ALGORITHMS[key["algorithm"]])
                signers.add(der)
    require(len(signers) >= threshold >= 1, f"{what} lacks trusted signatures")

def trusted_head(base: str, index: str, trusted: Json) -> Json:
    envelope = json.loads(fetch(f"{base}/head.json"))
    head, root = payload(envelope, "head"), payload(trusted, "root")
    while head["root"] > root["number"]:
        number, previous = root["number"] + 1, sha256(b64decode(trusted["payload"])).hexdigest()
        trusted = json.loads(fetch(f"{base}/keys/{number}.json"))
        old, root = root, payload(trusted, "root")
        require((root["number"], root["previous"]) == (number, previous), f"root {number} does not continue the chain")
        for signer in (old, root):
            verify(trusted, signer["rootKeys"], signer["threshold"], f"root {number}")
    verify(envelope, [root["headKey"]], 1, "the head")
    require((head["index"], head["root"]) == (index, root["number"]), "the head is of another index or an older root")
    for what, body in (("root", root), ("head", head)):
        require(datetime.fromisoformat(body["expires"][:19] + "+00:00") > datetime.now(timezone.utc), f"{what} expired")
    return head

def lookup(url: str, index: str, trust_file: str, form: str, name: str) -> Optional[bytes]:
    base = f"{url.rstrip('/')}/{index}/v1"
    with open(trust_file, "rb") as file:
        head = trusted_head(base, index, json.load(file))
    fold = None if form in ("npm", "go") else FOLDS[form]
    name = name if form in ("npm", "go") else name.lower()
    key = f"{form}:{re.sub(*fold, name) if fold else name}"
    node, place = json.loads(fetch_object(base, head["trie"])), iter(sha256(key.encode()).hexdigest())
    while "children" in node:
        child = node["children"].get(next(place))
        node = json.loads(fetch_object(base, child)) if child else {}
    digest = node.get("entries", {}).get(key)
    require(bool(digest) or not head.get("partial"), "the index is a cache, where absence proves nothing")
    return fetch_object(base, digest) if digest else None

if __name__ == "__main__":
    try:
        require(len(sys.argv) == 6, __doc__)
        record = lookup(*sys.argv[1:])
    except Exception as error:  # Uncaught, it would exit 1 and pass for an absence.
        print(f"untrusted: {error}", file=sys.stderr)
        sys.exit(2)
    if record is None:
        sys.exit(f"the index has no {sys.argv[4]} package {sys.argv[5]}")
    sys.stdout.buffer.write(record)
