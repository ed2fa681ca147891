"""Delay, geometry, levels and lip-sync of a video link. The names in `__all__` are the whole public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from core.choices import Method
    from core.errors import InputError
    from core.results.lip_sync_limits import LipSyncLimits
    from core.results.result import (
        Delay,
        Event,
        FileResult,
        Geometry,
        Level,
        Levels,
        Notice,
        Region,
        Sound,
        SoundChannel,
        SoundStatus,
        Status,
    )
    from rrcal.calibration import calibrate
    from video_io.inputs.options import InputOptions

__all__ = [
    "Delay",
    "Event",
    "FileResult",
    "Geometry",
    "InputError",
    "InputOptions",
    "Level",
    "Levels",
    "LipSyncLimits",
    "Method",
    "Notice",
    "Region",
    "Sound",
    "SoundChannel",
    "SoundStatus",
    "Status",
    "calibrate",
]

_HOMES = {
    "InputError": "core.errors",
    "InputOptions": "video_io.inputs.options",
    "LipSyncLimits": "core.results.lip_sync_limits",
    "Method": "core.choices",
    "calibrate": "rrcal.calibration",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without numpy and FFmpeg."""
    if name not in __all__:
        raise AttributeError(f"module 'rrcal' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "core.results.result")), name)
