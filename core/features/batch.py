"""What the source tells the destination about its video."""

from dataclasses import dataclass
from functools import cached_property

from core.features.details import FrameDetails
from core.features.loudness import LoudnessSteps
from core.features.sound import SoundFeatures
from core.features.sound_streams import MoreSound
from core.media.picture import Captions, Flags, Floats, Plane, VideoFormat
from core.results.result import Region


@dataclass(frozen=True)
class Blocks:
    """Means of the flatter blocks that tile the valid region (TR-08-433b, section 5.2)."""

    side: int
    kept: Flags  # by block row and column
    y: Floats  # one for each kept block, row by row
    cb: Floats | None
    cr: Floats | None


@dataclass(frozen=True)
class SampledFeatures:
    """The spatial features of one frame, in working pixels."""

    frame: int  # its place in the batch
    seed: int
    row_profile: Floats
    column_profile: Floats
    pixels: Floats
    valid_region: Region
    blocks: Blocks


@dataclass(frozen=True)
class Tracks:
    """The level over time of the few cells that changed most."""

    cells: tuple[int, ...]  # row * CELL_COLUMNS + column, the most telling first
    step: float  # of the quantiser, in levels
    values: Floats  # by cell and instant; it starts one frame before the batch


@dataclass(frozen=True)
class FeatureBatch:
    """About a second of video. An *instant* is a field, or a progressive frame."""

    format: VideoFormat
    first_index: int
    times_s: Floats  # by frame
    ti2: Floats  # by instant; NaN where the stream is too young to have it
    ti10: Floats
    ymean: Floats
    ti4: Floats | None = None
    sampled: SampledFeatures | None = None
    tracks: Tracks | None = None
    sound: SoundFeatures | None = None  # whatever was ready, so it may be of a little before or after these frames
    psnr_pixels: Plane | None = None  # by frame and PSNR pixel
    captions: Captions | None = None  # those that carried text; None from a source that does not say
    loudness: LoudnessSteps | None = None
    more_sound: MoreSound | None = None
    details: tuple[FrameDetails, ...] | None = None  # None from an older source

    @cached_property
    def start_s(self) -> float:
        return float(self.times_s[0])

    @cached_property
    def end_s(self) -> float:
        return float(self.times_s[-1]) + self.format.frame_s
