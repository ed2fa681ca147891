"""The details from which VMAF is estimated, as bits."""

from collections.abc import Sequence

import numpy as np

from core.features.details import CHOICE_BITS, CODE_BITS, MOTION_BITS, MOTION_CODES_PER_ROOT, PROBES, FrameDetails
from protocol.bits import BitReader, BitWriter
from protocol.errors import require

_WIDTHS = np.r_[8, MOTION_BITS, CHOICE_BITS, [CODE_BITS] * len(PROBES)]
_ZERO = 1 << CODE_BITS - 1
DETAIL_FRAME_BITS = int(_WIDTHS.sum())


def pack_details(details: Sequence[FrameDetails]) -> bytes:
    writer = BitWriter()
    for each in details:
        motion = min(int(each.motion**0.5 * MOTION_CODES_PER_ROOT + 0.5), (1 << MOTION_BITS) - 1)
        writer.fixed(np.r_[each.frame, motion, each.choices, each.codes.astype(int) + _ZERO], _WIDTHS)
    return writer.bytes()


def unpack_details(data: bytes, frames: int) -> tuple[FrameDetails, ...]:
    reader, count = BitReader(data, "details"), 8 * len(data) // DETAIL_FRAME_BITS
    rows = reader.fixed(np.tile(_WIDTHS, (count, 1)))
    reader.finish()
    require((np.diff([*rows[:, 0], frames]) > 0).all(), "details names frames out of order, or outside the message")
    choices, codes = rows[:, 2 : -len(PROBES)].astype(np.int8), (rows[:, -len(PROBES) :] - _ZERO).astype(np.int8)
    return tuple(
        FrameDetails(frame, (motion / MOTION_CODES_PER_ROOT) ** 2, choices[at], codes[at])
        for at, (frame, motion) in enumerate(rows[:, :2].tolist())
    )
