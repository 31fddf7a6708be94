"""CURVE keys, which encrypt a pipe and let each end check who the other is."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ..runtime.errors import ParameterError

KeyFile = str | os.PathLike[str]

_MAX_FILE_BYTES = 1 << 16
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def create_keys(name: KeyFile) -> tuple[Path, Path]:
    """Write a new key pair as ZeroMQ certificates, and return the public and the secret file.

    `NAME.key` is for the other end of the pipe. `NAME.key_secret` stays here, and only its owner
    can read it. No existing file is overwritten.
    """
    import zmq

    public_file, secret_file = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_file, secret_file):
        if path.exists():
            raise ParameterError(f"{path} exists; choose another name, or delete it first")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'
    descriptor = os.open(secret_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "w") as file:
        file.write(f'{text}    secret-key = "{secret}"\n')
    public_file.write_text(text)
    return public_file, secret_file


@dataclass(frozen=True)
class Keys:
    """This end's secret key and the public keys of the peers that it trusts, in Z85."""

    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    @classmethod
    def load(
        cls, secret_key: KeyFile | None, peer_key: KeyFile | Iterable[KeyFile] | None
    ) -> "Keys | None":
        peers = [peer_key] if isinstance(peer_key, str | os.PathLike) else list(peer_key or ())
        if secret_key is None and not peers:
            return None
        if secret_key is None or not peers:
            raise ParameterError(
                "CURVE needs both this end's secret key file and the other end's public key file"
            )
        return cls(_read(secret_key, "secret"), tuple(_read(path, "public") for path in peers))


def _read(path: KeyFile, kind: str) -> bytes:
    try:
        with open(path, "rb") as file:
            # Keys are ASCII, so dropping the zero bytes decodes UTF-16 too.
            text = file.read(_MAX_FILE_BYTES).replace(b"\0", b"").decode("latin-1")
    except OSError as error:
        raise ParameterError(f"cannot read the key file {path}: {error.strerror}") from None
    found = re.search(rf"{kind}-key\s*=\s*[\"']({_Z85_KEY})[\"']", text)
    if not found:
        ending = ".key_secret" if kind == "secret" else ".key"
        raise ParameterError(
            f"{path} holds no {kind} key; give the {ending} file that "
            "cptdsp.transport.create_keys writes"
        )
    return found[1].encode()
