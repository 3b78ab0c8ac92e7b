"""Password hashes for settings files, written `scrypt$COST$SALT$HASH`."""

import hashlib
import hmac
import re
import secrets

from pydantic import SecretStr

HASH = re.compile(r"scrypt\$(1[0-7])\$([0-9a-f]{32})\$([0-9a-f]{64})")
_COST = 15  # as a power of two: 32 MiB and about a tenth of a second


def hash_password(password: str) -> str:
    salt = secrets.token_hex(16)
    return f"scrypt${_COST}${salt}${_derive(password, _COST, salt)}"


def matches(password: str, hashed: str) -> bool:
    _, cost, salt, wanted = hashed.split("$")
    return hmac.compare_digest(_derive(password, int(cost), salt), wanted)


def require_one_way(
    password: SecretStr | None, hashed: SecretStr | None, key: str = "password"
) -> None:
    """Raise `ValueError` if both a password and a hash are given, or the hash is malformed."""
    if hashed and password:
        raise ValueError(f"give {key} or {key}_hash, not both")
    if hashed and not HASH.fullmatch(hashed.get_secret_value()):
        raise ValueError(f"{key}_hash must be the output of `pswsoap hash-password`")


def _derive(password: str, cost: int, salt: str) -> str:
    secret = password.strip().encode("utf-8", "surrogatepass")
    return hashlib.scrypt(
        secret, salt=bytes.fromhex(salt), n=2**cost, r=8, p=1, maxmem=2**28, dklen=32
    ).hex()
