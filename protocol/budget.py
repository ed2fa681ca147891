"""The bit budgets of TR-08-433b, section 6, and how many features they pay for."""

from dataclasses import dataclass

from core.features.layout import SizeClass, layout_of
from core.features.sampled_frame import SamplingPlan
from core.media.picture import VideoFormat

HTTP_BYTES_PER_SECOND = 240  # one request and its reply, with a token and a clock message

TEMPORAL_BITS = 12
MEAN_BITS = 10
PIXEL_BITS = 8
_FRAMING_BITS = 64  # counts and series headers


@dataclass(frozen=True)
class Budget:
    """In bit/s."""

    temporal: int
    spatial: int
    gain: int
    region: int = 64

    @property
    def total(self) -> int:
        """The paper sends its temporal features twice. A stream does not, and spends that on HTTP and tracks."""
        return 2 * self.temporal + self.spatial + self.gain + self.region


_BUDGETS = {
    SizeClass.QCIF: Budget(temporal=1080, spatial=5248, gain=3808),
    SizeClass.CIF: Budget(temporal=1080, spatial=10496, gain=3328),
    SizeClass.LARGE: Budget(temporal=2160, spatial=18368, gain=2276),
    SizeClass.PAL: Budget(temporal=1800, spatial=19428, gain=2764),
}


def budget_for(video: VideoFormat) -> Budget:
    return _BUDGETS[layout_of(video).size_class]


def sound_thinning(video: VideoFormat, channels: int) -> int:
    """Signs go in every slot, or in every second where there are many channels or few bits."""
    return 1 if channels <= 2 and layout_of(video).size_class is not SizeClass.QCIF else 2


def sampling_plan(video: VideoFormat) -> SamplingPlan:
    """The paper's counts, thinned where they would overrun their own column even as plain samples."""
    layout, budget = layout_of(video), budget_for(video)
    affordable = (budget.spatial - _FRAMING_BITS - layout.profile_length * MEAN_BITS) // PIXEL_BITS
    pixel_count = min(layout.pixel_count, max(affordable, layout.pixel_count // 8))

    def blocks(side: int) -> int:
        return (layout.max_valid.height // side) * (layout.max_valid.width // side)

    side, kept_bits = layout.limits.block, 3 * MEAN_BITS
    while blocks(side) * (1 + kept_bits / 2) > 1.1 * budget.gain:
        side += 2
    return SamplingPlan(pixel_count, side, (budget.gain - _FRAMING_BITS - blocks(side)) // kept_bits)
