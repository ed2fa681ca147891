"""A calibration as the text file that NTIA's CVQM reads."""

import math

from core.results.result import Result

METHOD_NAME = "rrcal2scale"


class Incomplete(ValueError):
    """The format has no way to say that a figure was not measured, or that the picture is mirrored."""


def cvqm_text(result: Result) -> str:
    delay, geometry, region = result.delay, result.geometry, result.valid_region
    luma = result.levels.y if result.levels else None
    if not (delay and geometry and region and luma):
        figures = {"delay": delay, "geometry": geometry, "valid region": region, "luma gain": luma}
        missing = ", ".join(name for name, figure in figures.items() if figure is None)
        raise Incomplete(f"CVQM's format needs every figure, and these were not measured: {missing}.")
    if min(geometry.scale_x, geometry.scale_y) < 0:
        raise Incomplete("The picture is mirrored, which CVQM's format cannot say. Use --json.")
    lines = {
        "Horizontal Shift": _nearest(geometry.shift_x),
        "Vertical Shift": _nearest(geometry.shift_y),
        "Valid Region Top": region.top + 1,
        "Valid Region Left": region.left + 1,
        "Valid Region Bottom": region.bottom,
        "Valid Region Right": region.right,
        "Luminance Gain": f"{luma.gain:.3f}",
        "Luminance Offset": f"{luma.offset:z.3f}",
        "Horizontal Scale": _nearest(1000 / geometry.scale_x),
        "Vertical Scale": _nearest(1000 / geometry.scale_y),
        # CVQM infers the odd field from an odd vertical shift, and takes it from the next frame.
        "Temporal Delay": math.ceil(delay.frames - 0.5),
    }
    return "".join(f"{line}\r\n" for line in (METHOD_NAME, *(f"{value}  {label}" for label, value in lines.items())))


def _nearest(value: float) -> int:
    """Halves go away from zero, as in NTIA's tools."""
    return int(math.copysign(math.floor(abs(value) + 0.5), value))
