"""The messages of the feature stream. docs/reference/protocol.md gives their bytes."""

from dataclasses import dataclass

from core.features.batch import FeatureBatch


@dataclass(frozen=True)
class FeatureMessage:
    """About a second of features. The same bytes go to every destination and into .rrf files."""

    stream_id: int  # 32 bits, drawn anew each time a source agent starts
    sequence: int
    batch: FeatureBatch
    # The source's monotonic clock minus presentation time; None in files and while arrival is unsteady.
    arrival_offset_s: float | None = None
    jitter_s: float = 0.0
    uncertainty_s: float = (
        0.0  # how far out the offset may be, where the source is fed in segments that it cannot time well
    )


@dataclass(frozen=True)
class ClockMessage:
    """Opens each request to one destination. Times are on the source's monotonic clock."""

    stream_id: int
    exchange: int  # counts requests to this destination
    sent_s: float
    previous_reply_s: float | None  # when the reply to exchange - 1 came; None if it did not
    backlog_s: float = 0.0  # video that has arrived at the source agent and is not yet analysed
    shed_frames: int = 0  # frames dropped unanalysed since the stream began


WireMessage = FeatureMessage | ClockMessage
