"""Packets into whole frames, each with what is known of its time. Files and live inputs share it."""

import av

from core.choices import Scan
from video_io.decode.field_pairs import FieldPairs
from video_io.decode.ledger import Ledger
from video_io.decode.pictures import Decoded
from video_io.decode.timing import Stamp
from video_io.inputs.demuxer import Packet, Track

FIELD_PICTURE_CODECS = ("hevc",)
NEXT_PICTURE = 1.5  # picture times; a longer step has passed one over


class Decoding:
    """A bad packet costs only itself, and the frames that the decoder drops for want of it."""

    def __init__(self, track: Track, scan: Scan | None) -> None:
        self.track = track
        self.bad_run = 0  # packets in a row that were refused
        self._ledger = Ledger(track)
        self._pairs = FieldPairs(scan) if track.decoder.name in FIELD_PICTURE_CODECS else None
        self._refused = self._corrupt = self._told_faults = 0
        self._marked = False  # by the demuxer
        self._last: Stamp | None = None

    @property
    def faults(self) -> int:
        """Frames that could not be decoded whole. One that was refused may be in the ledger too."""
        return max(self._refused, self._ledger.lost_frames) + self._corrupt

    def add(self, packet: Packet) -> list[Decoded]:
        self._ledger.enter(packet)
        self._marked |= packet.is_corrupt
        return self._decode(packet)

    def finish(self) -> list[Decoded]:
        """The frames that were still inside."""
        frames = self._decode(None)
        self._ledger.close()
        return frames

    def _decode(self, packet: "Packet | None") -> list[Decoded]:
        try:
            frames, self.bad_run = self.track.decoder.decode(packet), 0
        except av.FFmpegError:
            self.bad_run += 1
            # A stream that was joined midway starts with packets that cannot be decoded, and is none the worse.
            self._refused += self._last is not None and packet is not None
            return []
        self._corrupt += sum(frame.is_corrupt for frame in frames)
        wholes = [whole for frame in frames if (whole := self._whole(frame))]
        if wholes:
            if self._marked or self.faults > self._told_faults:
                wholes[0] = wholes[0]._replace(damaged=True)
            self._marked, self._told_faults = False, self.faults
        return wholes

    def _whole(self, frame: av.VideoFrame) -> Decoded | None:
        stamp, last = self._ledger.stamp(frame), self._last
        self._last = stamp
        if self._pairs is None:
            return Decoded(frame, stamp)
        follows = stamp.frames == 1
        if self.track.timed and last and last.pts is not None and stamp.pts is not None and frame.duration:
            follows = stamp.pts - last.pts < NEXT_PICTURE * frame.duration
        return self._pairs.add(Decoded(frame, stamp), follows=follows)
