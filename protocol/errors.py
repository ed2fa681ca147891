"""The error for bytes that break the protocol."""

from enum import StrEnum

from core.errors import InputError


class Cause(StrEnum):
    TRUNCATED = "truncated"
    OVERSIZED = "oversized"
    UNKNOWN_VERSION = "unknown_version"
    MALFORMED = "malformed"
    INCONSISTENT = "inconsistent"


class ProtocolError(InputError):
    """The peer's fault, never ours."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(f"{cause.replace('_', ' ')}: {detail}")
        self.cause = cause


def require(holds: bool | object, detail: str) -> None:
    if not holds:
        raise ProtocolError(Cause.INCONSISTENT, detail)
