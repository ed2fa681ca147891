"""How far sound may be from its picture. Free of heavy imports, so that the command line starts fast."""

import math
from dataclasses import dataclass

from core.errors import InputError


@dataclass(frozen=True)
class LipSyncLimits:
    """Sound that is earlier or later than this raises the `lip_sync` warning. The defaults are EBU R37's."""

    early_ms: float = 40.0
    late_ms: float = 60.0

    def __post_init__(self) -> None:
        for side, limit_ms in (("early", self.early_ms), ("late", self.late_ms)):
            if not 0 < limit_ms < math.inf:
                raise InputError(f"--lip-sync-{side}-ms must be a time over 0, not {limit_ms:g}")
