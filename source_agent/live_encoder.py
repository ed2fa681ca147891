"""Feature messages that also say when their pictures arrived."""

from dataclasses import replace

from core.media.samples import Samples
from core.timing.arrival import NOTABLE_DOUBT_S, ArrivalEnvelope
from protocol.messages import FeatureMessage
from source_agent.encoder import FeatureEncoder
from video_io.live.input import Arrival

LONGEST_WAIT_S = 1.5  # for a batch to fill; video that only trickles in must not look like none


class LiveEncoder:
    def __init__(self, stream_id: int) -> None:
        self._encoder = FeatureEncoder(stream_id)
        self._envelope = ArrivalEnvelope()
        self._epoch: int | None = None
        self._made_s: float | None = None  # the arrival that ended the last batch

    def add(self, arrival: Arrival, send_ti4: bool = False) -> list[FeatureMessage]:
        messages = []
        if arrival.epoch != self._epoch:
            # One arrival offset cannot hold on both sides of a break in the timeline.
            messages = self.flush()
            self._envelope, self._epoch, self._made_s = ArrivalEnvelope(), arrival.epoch, None
        self._encoder.send_ti4 = send_ti4
        self._envelope.add(
            arrival.picture.time_s, arrival.arrived_s, arrival.idle_before, arrival.doubt_s, arrival.oversize
        )
        message = self._encoder.add(arrival.picture)
        overdue = self._made_s is not None and arrival.arrived_s - self._made_s > LONGEST_WAIT_S
        if message is None and overdue and not self._envelope.cadence_s:
            message = self._encoder.flush()
        self._made_s = arrival.arrived_s if message else self._made_s
        return messages + self._timed(message)

    def add_sound(self, samples: Samples) -> None:
        self._encoder.add_sound(samples)

    def flush(self) -> list[FeatureMessage]:
        return self._timed(self._encoder.flush())

    def _timed(self, message: FeatureMessage | None) -> list[FeatureMessage]:
        if message is None:
            return []
        if envelope := self._envelope.over(message.batch.start_s, message.batch.end_s):
            doubt_s = envelope.doubt_s if envelope.doubt_s > NOTABLE_DOUBT_S else 0.0
            message = replace(message, arrival_offset_s=envelope.offset_s, jitter_s=envelope.jitter_s, doubt_s=doubt_s)
        return [message]
