"""The headers of Standard Webhooks 1.0.0, with its symmetric signature (v1)."""

import base64
import hmac
from collections.abc import Sequence

from core.errors import InputError

SECRET_PREFIX = "whsec_"
SHORTEST_KEY_BYTES, LONGEST_KEY_BYTES = 24, 64


def key_of(secret: str) -> bytes:
    coded = secret.removeprefix(SECRET_PREFIX).rstrip("=")
    try:
        key = base64.b64decode(coded + "=" * (-len(coded) % 4), validate=True)
    except ValueError:
        key = b""
    # Without the prefix, a password could pass for base64, and the receiver would check with another key.
    if not secret.startswith(SECRET_PREFIX) or not SHORTEST_KEY_BYTES <= len(key) <= LONGEST_KEY_BYTES:
        raise InputError(
            f"A webhook's secret is {SECRET_PREFIX} and then {SHORTEST_KEY_BYTES} to {LONGEST_KEY_BYTES} bytes in "
            f"base64. `echo {SECRET_PREFIX}$(openssl rand -base64 32)` makes one."
        )
    return key


def headers_for(message_id: str, body: bytes, keys: Sequence[bytes], unix_s: int) -> dict[str, str]:
    """`unix_s` is the time of this attempt. Each key signs, so that a receiver can move from one to the next."""
    headers = {"webhook-id": message_id, "webhook-timestamp": str(unix_s)}
    digests = [hmac.digest(key, f"{message_id}.{unix_s}.".encode() + body, "sha256") for key in keys]
    if digests:
        headers["webhook-signature"] = " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in digests)
    return headers
