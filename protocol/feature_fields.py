"""A feature message as the list of fields that msgpack carries."""

from contextlib import suppress
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, StrictBytes

from core.choices import Matrix, Scan
from core.features.batch import FeatureBatch
from core.features.details import FrameDetails
from core.features.extraction import MAX_BATCH_FRAMES
from core.features.loudness import LoudnessSteps
from core.features.motion import FRAMES_APART
from core.features.psnr_pixels import STRIDE
from core.features.sound import SoundFeatures
from core.features.sound_streams import MoreSound
from core.media.picture import MAX_RATE, MAX_SIDE, MIN_SIDE, Captions, Floats, Plane, VideoFormat
from protocol import sections
from protocol.details_section import pack_details, unpack_details
from protocol.errors import ProtocolError, require
from protocol.field_types import MICROSECONDS, Microseconds, Word
from protocol.loudness_section import pack_loudness, unpack_loudness
from protocol.messages import FeatureMessage
from protocol.sound_section import pack_more_sound, pack_sound, unpack_more_sound, unpack_sound

SCANS = (Scan.PROGRESSIVE, Scan.TOP_FIRST, Scan.BOTTOM_FIRST)
MATRICES = (Matrix.UNKNOWN, Matrix.BT601, Matrix.BT709, Matrix.BT2020)
FULL_HISTORY = max(FRAMES_APART.values())
MIN_RATE = Fraction(1, 10)
MAX_LATENESS_MS = 86_400_000

Side = Annotated[int, Field(strict=True, ge=MIN_SIDE, le=MAX_SIDE)]
Lateness = Annotated[int, Field(strict=True, ge=-MAX_LATENESS_MS, le=MAX_LATENESS_MS)]


class FormatFields(NamedTuple):
    width: Side
    height: Side
    rate_numerator: Word
    rate_denominator: Annotated[Word, Field(gt=0)]
    scan: Annotated[int, Field(strict=True, ge=0, lt=len(SCANS))]
    matrix: Annotated[int, Field(strict=True, ge=0, lt=len(MATRICES))]
    hdr: Annotated[bool, Field(strict=True)]


class FeatureFields(NamedTuple):
    stream_id: Word
    sequence: Word
    arrival_offset_us: Microseconds | None
    jitter_us: Word
    format: FormatFields
    first_index: Annotated[Microseconds, Field(ge=0)]
    frames: Annotated[int, Field(strict=True, ge=1, le=MAX_BATCH_FRAMES)]
    history: Annotated[int, Field(strict=True, ge=0, le=FULL_HISTORY)]
    start_us: Microseconds
    lateness_ms: list[Lateness] | None
    temporal: StrictBytes
    ti4: StrictBytes | None
    key: tuple[Word, StrictBytes, StrictBytes, StrictBytes] | None
    tracks: StrictBytes | None
    doubt_ms: Any = None  # appended to version 1, and sent only where there is any
    sound: Any = None  # likewise
    spots: Any = None
    captions: Any = None
    loudness: Any = None
    more_sound: Any = None
    details: Any = None


def to_fields(message: FeatureMessage) -> FeatureFields:
    batch, video = message.batch, message.batch.format
    frames = len(batch.times_s)
    lateness_ms = np.rint((batch.times_s - batch.start_s - np.arange(frames) * video.frame_s) * 1000).astype(int)
    rate = video.rate.limit_denominator(1_000_000)
    codes = SCANS.index(video.scan), MATRICES.index(video.matrix)
    offset_s, start_us = message.arrival_offset_s, round(batch.start_s * MICROSECONDS)
    return FeatureFields(
        stream_id=message.stream_id,
        sequence=message.sequence,
        arrival_offset_us=None if offset_s is None else round(offset_s * MICROSECONDS),
        jitter_us=min(max(round(message.jitter_s * MICROSECONDS), 0), 2**32 - 1),
        format=FormatFields(video.width, video.height, rate.numerator, rate.denominator, *codes, video.hdr),
        first_index=batch.first_index,
        frames=frames,
        history=_history(batch),
        start_us=start_us,
        lateness_ms=np.diff(lateness_ms).tolist() if lateness_ms.any() else None,
        temporal=sections.pack_temporal(batch),
        ti4=None if batch.ti4 is None else sections.pack_ti4(batch.ti4),
        key=None if batch.sampled is None else sections.pack_sampled(batch.sampled),
        tracks=None if batch.tracks is None else sections.pack_tracks(batch.tracks),
        doubt_ms=round(message.uncertainty_s * 1000),
        sound=None if batch.sound is None else pack_sound(batch.sound, start_us),
        spots=None if batch.psnr_pixels is None else batch.psnr_pixels.tobytes(),
        captions=None if batch.captions is None else batch.captions.value,
        loudness=None if batch.loudness is None else pack_loudness(batch.loudness, start_us),
        more_sound=None if batch.more_sound is None else pack_more_sound(batch.more_sound, start_us),
        details=None if batch.details is None else pack_details(batch.details),
    )


def from_fields(fields: FeatureFields) -> FeatureMessage:
    video = _video_format(fields.format)
    shape = video, fields.frames, fields.history
    ti2, ti10, ymean = sections.unpack_temporal(fields.temporal, *shape)
    require(fields.key is None or fields.key[0] < fields.frames, "the sampled frame is not one of the message's frames")
    sound = _sound(fields)
    batch = FeatureBatch(
        format=video,
        first_index=fields.first_index,
        times_s=_times_s(fields, video),
        ti2=ti2,
        ti10=ti10,
        ymean=ymean,
        ti4=None if fields.ti4 is None else sections.unpack_ti4(fields.ti4, *shape),
        sampled=None if fields.key is None else sections.unpack_sampled(*fields.key, video),
        tracks=None if fields.tracks is None else sections.unpack_tracks(fields.tracks, video, fields.frames),
        sound=sound,
        psnr_pixels=_psnr_pixels(fields),
        captions=_captions(fields.captions),
        loudness=_loudness(fields),
        more_sound=_more_sound(fields, sound),
        details=_details(fields),
    )
    offset_s = None if fields.arrival_offset_us is None else fields.arrival_offset_us / MICROSECONDS
    # Version 1 let a sender append anything here.
    uncertainty_s = fields.doubt_ms / 1000 if type(fields.doubt_ms) is int and fields.doubt_ms > 0 else 0.0
    return FeatureMessage(
        fields.stream_id, fields.sequence, batch, offset_s, fields.jitter_us / MICROSECONDS, uncertainty_s
    )


def _sound(fields: FeatureFields) -> SoundFeatures | None:
    """Version 1 let a sender append anything here, and sound that cannot be read must not cost the pictures."""
    if isinstance(fields.sound, bytes):
        with suppress(ProtocolError):
            return unpack_sound(fields.sound, fields.start_us)
    return None


def _more_sound(fields: FeatureFields, sound: SoundFeatures | None) -> MoreSound | None:
    if fields.more_sound is not None:
        with suppress(ProtocolError):
            return unpack_more_sound(fields.more_sound, fields.start_us, len(sound.channels) if sound else 0)
    return None


def _captions(code: Any) -> Captions | None:
    return Captions(code & (~Captions(0)).value) if type(code) is int and code >= 0 else None


def _loudness(fields: FeatureFields) -> LoudnessSteps | None:
    if isinstance(fields.loudness, bytes):
        with suppress(ProtocolError):
            return unpack_loudness(fields.loudness, fields.start_us)
    return None


def _details(fields: FeatureFields) -> tuple[FrameDetails, ...] | None:
    if isinstance(fields.details, bytes):
        with suppress(ProtocolError):
            return unpack_details(fields.details, fields.frames)
    return None


def _psnr_pixels(fields: FeatureFields) -> Plane | None:
    count, odd_bytes = divmod(len(fields.spots), fields.frames) if isinstance(fields.spots, bytes) else (0, 0)
    return np.frombuffer(fields.spots, np.uint8).reshape(-1, count) if 0 < count <= STRIDE and not odd_bytes else None


def _history(batch: FeatureBatch) -> int:
    """How many frames the source had seen before this batch, as far as its undefined TI values tell."""
    per_frame = batch.format.instants_per_frame
    for name in ("ti2", "ti4", "ti10"):
        ti = getattr(batch, name)
        undefined = 0 if ti is None else int(np.isnan(ti).sum()) // per_frame
        if undefined:
            return FRAMES_APART[name] - undefined
    return FULL_HISTORY


def _video_format(fields: FormatFields) -> VideoFormat:
    rate = Fraction(fields.rate_numerator, fields.rate_denominator)
    require(MIN_RATE <= rate <= MAX_RATE, f"a rate of {float(rate):g} frames a second is outside 0.1 to {MAX_RATE}")
    return VideoFormat(fields.width, fields.height, rate, SCANS[fields.scan], MATRICES[fields.matrix], fields.hdr)


def _times_s(fields: FeatureFields, video: VideoFormat) -> Floats:
    gaps_s = np.full(fields.frames - 1, video.frame_s)
    if fields.lateness_ms is not None:
        require(len(fields.lateness_ms) == len(gaps_s), "lateness_ms needs one entry for each frame but the first")
        gaps_s += np.array(fields.lateness_ms) / 1000
    require((gaps_s > -0.002).all(), "frame times go backwards")  # milliseconds may round two frames past each other
    return np.cumsum([fields.start_us / MICROSECONDS, *np.maximum(gaps_s, 1e-6)])
