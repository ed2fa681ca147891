"""Which packets have become frames. A decoder may drop a frame without a word, and its time must still pass."""

from collections import deque
from dataclasses import dataclass

import av
from av.video.frame import PictureType

from video_io.decode.hevc_repeats import HevcRepeats
from video_io.decode.timing import Stamp
from video_io.inputs.demuxer import Packet, Track

# Each of their packets is a picture that is shown. Other codecs have packets that are not.
ACCOUNTABLE = ("mpeg1video", "mpeg2video", "h264", "hevc", "vvc")
MAX_OWED = 2000
MAX_REORDERING = 16


@dataclass(frozen=True)
class _Owed:
    """A packet whose frame has not come out."""

    pts: int  # which its frame will inherit
    number: int  # in the order of decoding
    fields: int | None  # how long it is shown, where the stream says


class Ledger:
    def __init__(self, track: Track) -> None:
        self.lost_frames = 0
        self._track = track
        self._repeats = HevcRepeats() if track.decoder.name == "hevc" and not track.timed else None
        self._owed: deque[_Owed] = deque(maxlen=MAX_OWED)
        self._written_off: deque[int] = deque(maxlen=MAX_REORDERING)
        self._entered = self._furthest = 0
        self._leading: int | None = None  # the first frame's number, and then that of each dropped just after it
        self._last_fields = 2

    def enter(self, packet: Packet) -> None:
        """Before it is decoded."""
        self._entered += 1
        if not self._track.timed:
            packet.pts = self._entered
        if self._track.decoder.name in ACCOUNTABLE and packet.pts is not None and not packet.is_discard:
            repeated = self._repeats.fields_shown(packet) if self._repeats else None
            self._owed.append(_Owed(packet.pts, self._entered, repeated or self._fields_of(packet.duration)))

    def stamp(self, frame: av.VideoFrame) -> Stamp:
        """Of each frame in turn, as it comes out."""
        lost: list[_Owed] = []
        if owed := next((owed for owed in self._owed if owed.pts == frame.pts), None):
            self._settle(owed, frame)
            lost = self._write_off(self._overdue(frame), may_lead=not frame.key_frame)
        elif frame.pts is not None and frame.pts in self._written_off:  # it was only late
            self._written_off.remove(frame.pts)
            self.lost_frames -= 1
            return Stamp(frame.pts, frame.dts, frames=0, fields=0)
        frames = 1 + sum(0.5 if one.fields == 1 else 1 for one in lost)
        fields = self._last_fields + sum(one.fields or 2 for one in lost)
        self._last_fields = max((owed.fields if owed else self._fields_of(frame.duration)) or 2, 2)
        return Stamp(frame.pts, frame.dts, frames, fields)

    def close(self) -> None:
        """After the decoder has given out all that it held."""
        if self._leading is not None:
            self._write_off(len(self._owed), may_lead=False)

    def _settle(self, owed: _Owed, frame: av.VideoFrame) -> None:
        paid = [owed.number]
        if frame.interlaced_frame and self._track.decoder.name == "h264" and owed.fields in (1, None):
            paid.append(owed.number + 1)  # each field was a packet
        # A stream that was joined midway starts with pictures that cannot be decoded, and is none the worse.
        start = owed.number if self._leading is None else 0
        self._owed = deque((one for one in self._owed if one.number > start and one.number not in paid), MAX_OWED)
        self._leading = self._leading or paid[-1]
        self._furthest = max(self._furthest, owed.number)

    def _overdue(self, frame: av.VideoFrame) -> int:
        """How many of the oldest packets should have been shown before this frame."""
        passed = sum(owed.number < self._furthest for owed in self._owed)
        if frame.pict_type != PictureType.B:
            return passed
        # Only a B picture is shown before others that were decoded before it.
        packets_each = 2 if self._owed and self._owed[0].fields == 1 else 1
        return max(0, passed - packets_each * self._track.decoder.reorder_depth)

    def _write_off(self, count: int, *, may_lead: bool) -> list[_Owed]:
        lost = []
        for owed in (self._owed.popleft() for _ in range(count)):
            # In an open GOP, the pictures just after the first belong before it.
            if may_lead and self._track.decoder.reorder_depth and owed.number - 1 == self._leading:
                self._leading = owed.number
            else:
                lost.append(owed)
                self._written_off.append(owed.pts)
        self.lost_frames += len(lost)
        return lost

    def _fields_of(self, duration: int | None) -> int | None:
        """FFmpeg's parsers put a picture's repeated fields into its duration."""
        rate = self._track.decoder.framerate
        return round(2 * duration * float(self._track.tick_s) * float(rate)) if rate and duration else None
