"""Damage can make a decoder hold back more frames than its stream needs, for good. That is no delay of the link's."""

from collections import deque

from video_io.decode.ledger import MAX_REORDERING
from video_io.live.receiver import Received

WATCHED_PACKETS = 64
ENOUGH_STEPS_BACK = 3  # among those; one spoilt timestamp makes one


class Reordering:
    """For one connection, from its first picture. Depths are in frames."""

    def __init__(self, depth: int) -> None:
        self._needed = depth
        self._stamps: deque[int] = deque(maxlen=MAX_REORDERING)
        self._overtaken: deque[int] = deque(maxlen=WATCHED_PACKETS)  # by packet: how many before it are shown later
        self._let_out: deque[Received] = deque(maxlen=MAX_REORDERING + 1)

    def note_packet(self, received: Received) -> None:
        """A deeper decoder is believed as far as the timestamps bear it out, or where there are none."""
        pts, depth = received.packet.pts, received.track.decoder.reorder_depth
        if pts is None or not received.track.timed:
            self._needed = max(self._needed, depth)
            return
        stepped_back = bool(self._stamps) and pts < self._stamps[-1]
        self._overtaken.append(sum(earlier > pts for earlier in self._stamps) if stepped_back else 0)
        self._stamps.append(pts)
        if depth > self._needed and len(self._overtaken) >= ENOUGH_STEPS_BACK:
            self._needed = max(self._needed, min(depth, sorted(self._overtaken)[-ENOUGH_STEPS_BACK]))

    def available_with(self, received: Received) -> Received:
        """Of each frame in turn: the packet that would have let it out of a sound decoder, given the one that did."""
        self._let_out.append(received)
        needless = max(received.track.decoder.reorder_depth - self._needed, 0)
        return self._let_out[max(len(self._let_out) - 1 - needless, 0)]
