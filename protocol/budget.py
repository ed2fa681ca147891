"""The bit budgets of TR-08-433b, section 6, and how many features they pay for."""

from dataclasses import dataclass, replace

from core.features.flat_sound import MAX_CHANNELS
from core.features.layout import SizeClass, layout_of
from core.features.sampled_frame import SamplingPlan
from core.features.sound import SoundFeatures
from core.features.sound_streams import MoreSound, SoundPart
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


def thinned_sound(
    video: VideoFormat, sound: SoundFeatures | None, more: MoreSound | None
) -> tuple[SoundFeatures | None, MoreSound | None]:
    """With the signs that the budget holds. Past half of the channels that it holds, the later ones have the fewest."""
    if more:
        thinning = 2 if more.sent <= sound_channels(video) // 2 else 4
        more = replace(more, parts=tuple(SoundPart(first, part.thinned(thinning)) for first, part in more.parts))
    return sound and sound.thinned(sound_thinning(video, len(sound.channels))), more


def sound_channels(video: VideoFormat) -> int:
    """How many the budget holds."""
    return MAX_CHANNELS // 2 if layout_of(video).size_class is SizeClass.QCIF else MAX_CHANNELS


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
