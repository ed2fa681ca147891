"""Figures cut to the digits that mean something."""

from typing import Any, TypeVar

from pydantic import BaseModel

Model = TypeVar("Model", bound=BaseModel)

_DIGITS = {
    "frames": 2,
    "ms": 1,
    "confidence": 3,
    "speed": 5,
    "shift_x": 3,
    "shift_y": 3,
    "scale_x": 5,
    "scale_y": 5,
    "gain": 4,
    "offset": 2,
    "psnr_db": 1,
    "uncertainty_db": 1,
    "vmaf": 1,
    "vmaf_uncertainty": 1,
    "lip_sync_ms": 1,
    "delay_ms": 1,
    "gain_db": 1,
    "drift_ppm": 0,
}


def rounded(model: Model) -> Model:
    changes: dict[str, Any] = {}
    for name, value in model:
        if isinstance(value, BaseModel):
            changes[name] = rounded(value)
        elif name == "channels" and value:
            changes[name] = tuple(map(rounded, value))
        elif name in _DIGITS and value is not None:
            changes[name] = round(float(value), _DIGITS[name]) + 0.0  # adding zero drops the sign of -0.0
    return model.model_copy(update=changes)
