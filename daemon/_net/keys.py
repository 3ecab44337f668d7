"""CURVE key files, in ZeroMQ's own certificate format."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import zmq

from ngarch.surrogate._base.errors import InputError
from ngarch.surrogate._base.files import read_text

_Z85 = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def create(stem: Path) -> tuple[Path, Path]:
    """Writes STEM.key, to hand out, and STEM.key_secret, which only its owner can read."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists; a key is never overwritten")
    text = f'curve\n    public-key = "{public}"\n'
    contents = text, f'{text}    secret-key = "{secret}"\n'
    for path, content, mode in zip(paths, contents, (0o644, 0o600), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(content)
    return paths


def read_key(path: Path, kind: str) -> bytes:
    """The "public" or "secret" key in a file."""
    found = re.search(rf"^\s*{kind}-key\s*=\s*[\"']({_Z85})[\"']", read_text(path), re.MULTILINE)
    if not found:
        raise InputError(f"{path} holds no {kind} key; ngarch keygen makes a pair")
    return found[1].encode()


def read_allowed(places: Iterable[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the *.key files of these folders."""
    paths = [
        path for place in places for path in (place.glob("*.key") if place.is_dir() else [place])
    ]
    return frozenset(read_key(path, "public") for path in paths)
