"""Pictures in, feature messages out, never over the bit budget."""

from dataclasses import replace

from core.extraction import Extractor
from core.features import FeatureBatch
from core.picture import Picture
from protocol.budget import HTTP_BYTES_PER_SECOND, budget_for, key_plan
from protocol.codec import encode
from protocol.messages import FeatureMessage
from protocol.sections import tracks_within

MIN_TRACKS = 8
LIVE_FIELDS_BITS = 160  # arrival offset, jitter and the tracks' own framing, which come after the size is taken
MAX_CREDIT_S = 0.25


class FeatureEncoder:
    """The paper's features go first, and tracks fill what they leave."""

    def __init__(self, stream_id: int) -> None:
        self.send_ti4 = False
        self._stream_id = stream_id
        self._sequence = 0
        self._extractor: Extractor | None = None
        self._credit_bits = 0.0

    def add(self, picture: Picture) -> FeatureMessage | None:
        last_of_old_format = None
        if self._extractor is None or self._extractor.format != picture.format:
            last_of_old_format = self.flush()
            self._extractor = Extractor(picture.format, self._stream_id & 0xFF, key_plan(picture.format))
        batch = self._extractor.add(picture, with_ti4=self.send_ti4)
        return last_of_old_format or (self._message(batch) if batch else None)

    def flush(self) -> FeatureMessage | None:
        batch = self._extractor.flush() if self._extractor else None
        return self._message(batch) if batch else None

    def _message(self, batch: FeatureBatch) -> FeatureMessage:
        bits_per_second = budget_for(batch.format).total - 8 * HTTP_BYTES_PER_SECOND
        allowance = bits_per_second * min(batch.end_s - batch.start_s, 1.1)
        if self._credit_bits + allowance < bits_per_second * 0.9:
            batch = replace(batch, key=None)  # the stream is in debt, or this is a scrap of a second
        message = FeatureMessage(self._stream_id, self._sequence, replace(batch, tracks=None))
        self._sequence += 1
        if tracks := batch.tracks:
            spare_bits = self._credit_bits + allowance - _size_bits(message)
            count = max(tracks_within(tracks, spare_bits), MIN_TRACKS)
            fitted = replace(tracks, cells=tracks.cells[:count], values=tracks.values[:count])
            message = replace(message, batch=replace(batch, tracks=fitted))
        self._credit_bits = min(self._credit_bits + allowance - _size_bits(message), bits_per_second * MAX_CREDIT_S)
        return message


def _size_bits(message: FeatureMessage) -> int:
    return 8 * len(encode(message)) + LIVE_FIELDS_BITS
