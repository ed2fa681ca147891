"""Pictures and sound in, feature messages out, never over the bit budget."""

import math
from dataclasses import replace

from core.features.batch import FeatureBatch
from core.features.details import FrameDetails
from core.features.extraction import Extractor
from core.features.loudness import LoudnessMeter
from core.features.sound import SoundFeatures
from core.features.sound_streams import MoreSound, StreamsExtractor
from core.media.picture import Floats, Picture
from core.media.samples import Samples
from protocol.budget import HTTP_BYTES_PER_SECOND, PIXEL_BITS, budget_for, sampling_plan, sound_channels, thinned_sound
from protocol.codec import encode
from protocol.details_section import DETAIL_FRAME_BITS
from protocol.messages import FeatureMessage
from protocol.sections import track_section_bits
from protocol.sound_section import pack_sound

MIN_TRACKS, MIN_TRACKS_WHILE_SAVING = 8, 4
LIVE_FIELDS_BITS = 160  # arrival offset, jitter and the tracks' own framing, which come after the size is taken
AMPLE_TRACKS = 16
PSNR_SHARE, MIN_PSNR_RATE, PSNR_FRAMING_BITS = 0.1, 120, 40
LEAST_DETAIL_FRAMES, TRACKS_BEFORE_DETAILS = 2, 12  # of a message; any more such frames come after ample tracks
DETAILS_FRAMING_BITS = 16
SPARE_BITS = 640  # of a message, which PSNR pixels leave unspent where they can, so that the stream is not at its limit
MAX_CREDIT_S = 0.25
LONGEST_PAID_S = 1.1  # of one message's pictures
SOUND_AHEAD_S = 0.25  # of a message's last picture; sound that came sooner waits, so that no message is swollen
SOUND_BEHIND_S, FIRST_SOUND_BEHIND_S = 12.0, 0.25  # of its first picture


class FeatureEncoder:
    """The paper's features and the sound's go first, and tracks, PSNR pixels and details fill what they leave."""

    def __init__(self, stream_id: int) -> None:
        self.send_ti4 = False
        self._stream_id = stream_id
        self._sequence = 0
        self._extractor: Extractor | None = None
        self._credit_bits = 0.0
        self._sound = StreamsExtractor()
        self._loudness = LoudnessMeter()
        self._end_s: float | None = None  # of the last message

    def add(self, picture: Picture) -> FeatureMessage | None:
        last_of_old_format = None
        if self._extractor is None or self._extractor.format != picture.format:
            last_of_old_format = self.flush()
            self._extractor = Extractor(picture.format, self._stream_id & 0xFF, sampling_plan(picture.format))
        batch = self._extractor.add(picture, with_ti4=self.send_ti4)
        return last_of_old_format or (self._message(batch) if batch else None)

    def add_sound(self, samples: Samples) -> None:
        """Its features leave with the next pictures'."""
        self._sound.add(samples)
        self._loudness.add(samples)

    def flush(self) -> FeatureMessage | None:
        batch = self._extractor.flush() if self._extractor else None
        return self._message(batch) if batch else None

    def _message(self, batch: FeatureBatch) -> FeatureMessage:
        bits_per_second = budget_for(batch.format).total - 8 * HTTP_BYTES_PER_SECOND
        full_credit = bits_per_second * MAX_CREDIT_S
        paid_s = min(batch.end_s - batch.start_s, LONGEST_PAID_S)
        allowance = self._credit_bits + bits_per_second * paid_s
        sound_bits = 0
        sound, more = self._sound_for(batch)
        if parts := [*filter(None, [sound]), *(part.features for part in (more.parts if more else ()))]:
            sound_bits = 8 * sum(len(pack_sound(part, round(batch.start_s * 1e6))) for part in parts)
            # Pictures at a low or uneven rate leave time unpaid, and the sound of that time is paid from it.
            unpaid_s = batch.end_s - (batch.start_s if self._end_s is None else self._end_s) - paid_s
            allowance += min(max(unpaid_s, 0) * bits_per_second, sound_bits)
            batch = replace(batch, sound=sound, more_sound=more)
        batch = replace(batch, loudness=self._loudness.take(batch.end_s + SOUND_AHEAD_S))
        self._end_s = batch.end_s
        message = FeatureMessage(self._stream_id, self._sequence, batch)
        self._sequence += 1
        fitted, size_bits = _fitted(message, allowance)
        if sound_bits and size_bits > allowance and (sampled := batch.sampled):
            # Sound must not cost a sampled frame, so it costs some of that frame's pixels, which come in no order.
            spared = min(math.ceil(min(size_bits - allowance, sound_bits) / PIXEL_BITS), len(sampled.pixels) * 3 // 4)
            thinner = replace(batch, sampled=replace(sampled, pixels=sampled.pixels[: len(sampled.pixels) - spared]))
            fitted, size_bits = _fitted(replace(message, batch=thinner), allowance)
        # A small picture at a high rate, or full of noise, has to save up for its sampled frames.
        if size_bits > allowance and self._credit_bits < full_credit:
            fitted, size_bits = _fitted(replace(message, batch=replace(batch, sampled=None)), allowance - full_credit)
        self._credit_bits = min(allowance - size_bits, full_credit)
        return fitted

    def _sound_for(self, batch: FeatureBatch) -> tuple[SoundFeatures | None, MoreSound | None]:
        behind_s = FIRST_SOUND_BEHIND_S if self._end_s is None else SOUND_BEHIND_S
        taken = self._sound.take(batch.start_s - behind_s, batch.end_s + SOUND_AHEAD_S, sound_channels(batch.format))
        return thinned_sound(batch.format, *taken)


def _fitted(message: FeatureMessage, allowance_bits: float) -> tuple[FeatureMessage, int]:
    """The message with as many tracks, PSNR pixels and details as the allowance holds, and its size in bits."""
    batch, tracks = replace(message.batch, tracks=None, psnr_pixels=None, details=()), message.batch.tracks
    size_bits = 8 * len(encode(replace(message, batch=batch))) + LIVE_FIELDS_BITS
    if tracks is None or (psnr_pixels := message.batch.psnr_pixels) is None:
        return replace(message, batch=batch), size_bits
    sizes_bits = size_bits + track_section_bits(tracks)
    # PSNR pixels have a share before the last tracks do, unless tracks are short or the share would buy too few.
    share_bits = min(PSNR_SHARE * allowance_bits, allowance_bits - sizes_bits[:AMPLE_TRACKS][-1])
    share_bits *= share_bits >= PIXEL_BITS * MIN_PSNR_RATE * (batch.end_s - batch.start_s)
    details = _affordable(message.batch.details or (), allowance_bits - share_bits - sizes_bits)
    sizes_bits += len(details) * DETAIL_FRAME_BITS + DETAILS_FRAMING_BITS * bool(details)
    fitting = int((sizes_bits <= allowance_bits - share_bits).sum())
    count = max(fitting, MIN_TRACKS if batch.sampled else MIN_TRACKS_WHILE_SAVING)
    batch = replace(batch, tracks=replace(tracks, cells=tracks.cells[:count], values=tracks.values[:count]))
    batch = replace(batch, details=details)
    size_bits = int(sizes_bits[count - 1])
    left_bits = int(allowance_bits - size_bits - PSNR_FRAMING_BITS)
    spare_bits = SPARE_BITS if left_bits > 3 * SPARE_BITS else 0
    per_frame = (left_bits - spare_bits) // (PIXEL_BITS * len(psnr_pixels))
    if share_bits > 0 and per_frame > 0:
        batch = replace(batch, psnr_pixels=psnr_pixels[:, :per_frame])
        size_bits += spare_bits + PSNR_FRAMING_BITS + PIXEL_BITS * psnr_pixels[:, :per_frame].size
    return replace(message, batch=batch), size_bits


def _affordable(details: tuple[FrameDetails, ...], left_bits: Floats) -> tuple[FrameDetails, ...]:
    """`left_bits` is what the first track leaves, then the first two, and so on."""
    tight, ample = (
        int(left_bits[:tracks][-1] - DETAILS_FRAMING_BITS) // DETAIL_FRAME_BITS
        for tracks in (TRACKS_BEFORE_DETAILS, AMPLE_TRACKS)
    )
    count = min(max(ample, min(tight, LEAST_DETAIL_FRAMES)), len(details))
    return tuple(details[turn * len(details) // count] for turn in range(count))
