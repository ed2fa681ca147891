"""Packets into whole frames, each with what is known of its time. Files and live inputs share it."""

from collections import deque
from dataclasses import dataclass

import av
from av.video.frame import PictureType

from core.choices import Scan
from core.media.picture import NO_CAPTIONS, Captions
from video_io.decode.captions import ClosedCaptions
from video_io.decode.hevc import FieldPairs, HevcRepeats
from video_io.decode.pictures import Decoded
from video_io.decode.timing import Stamp
from video_io.inputs.demuxer import Packet, Track

# Each of their packets is a picture that is shown. Other codecs have packets that are not.
ACCOUNTABLE = ("mpeg1video", "mpeg2video", "h264", "hevc", "vvc")
MAX_PENDING = 2000
MAX_REORDERING = 16
FIELD_PICTURE_CODECS = ("hevc",)
NEXT_PICTURE = 1.5  # picture times; a longer step has passed one over


@dataclass(frozen=True)
class _Pending:
    """A packet whose frame has not come out."""

    pts: int  # which its frame will inherit
    number: int  # in the order of decoding
    fields: int | None  # how long it is shown, where the stream says


class DropTracker:
    """Which packets have become frames. A decoder may drop a frame without a word, and its time must still pass."""

    def __init__(self, track: Track) -> None:
        self.lost_frames = 0
        self._track = track
        self._repeats = HevcRepeats() if track.decoder.name == "hevc" and not track.timed else None
        self._pending: deque[_Pending] = deque(maxlen=MAX_PENDING)
        self._declared_lost: deque[int] = deque(maxlen=MAX_REORDERING)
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
            self._pending.append(_Pending(packet.pts, self._entered, repeated or self._fields_of(packet.duration)))

    def stamp(self, frame: av.VideoFrame) -> Stamp:
        """Of each frame in turn, as it comes out."""
        lost: list[_Pending] = []
        if pending := next((pending for pending in self._pending if pending.pts == frame.pts), None):
            self._settle(pending, frame)
            lost = self._declare_lost(self._overdue(frame), may_lead=not frame.key_frame)
        elif frame.pts is not None and frame.pts in self._declared_lost:  # it was only late
            self._declared_lost.remove(frame.pts)
            self.lost_frames -= 1
            return Stamp(frame.pts, frame.dts, frames=0, fields=0)
        frames = 1 + sum(0.5 if one.fields == 1 else 1 for one in lost)
        fields = self._last_fields + sum(one.fields or 2 for one in lost)
        self._last_fields = max((pending.fields if pending else self._fields_of(frame.duration)) or 2, 2)
        return Stamp(frame.pts, frame.dts, frames, fields)

    def close(self) -> None:
        """After the decoder has given out all that it held."""
        if self._leading is not None:
            self._declare_lost(len(self._pending), may_lead=False)

    def _settle(self, pending: _Pending, frame: av.VideoFrame) -> None:
        decoded = [pending.number]
        if frame.interlaced_frame and self._track.decoder.name == "h264" and pending.fields in (1, None):
            decoded.append(pending.number + 1)  # each field was a packet
        # A stream that was joined midway starts with pictures that cannot be decoded, and is none the worse.
        start = pending.number if self._leading is None else 0
        self._pending = deque(
            (one for one in self._pending if one.number > start and one.number not in decoded), MAX_PENDING
        )
        self._leading = self._leading or decoded[-1]
        self._furthest = max(self._furthest, pending.number)

    def _overdue(self, frame: av.VideoFrame) -> int:
        """How many of the oldest packets should have been shown before this frame."""
        passed = sum(pending.number < self._furthest for pending in self._pending)
        if frame.pict_type != PictureType.B:
            return passed
        # Only a B picture is shown before others that were decoded before it.
        packets_each = 2 if self._pending and self._pending[0].fields == 1 else 1
        return max(0, passed - packets_each * self._track.decoder.reorder_depth)

    def _declare_lost(self, count: int, *, may_lead: bool) -> list[_Pending]:
        lost = []
        for pending in (self._pending.popleft() for _ in range(count)):
            # In an open GOP, the pictures just after the first belong before it.
            if may_lead and self._track.decoder.reorder_depth and pending.number - 1 == self._leading:
                self._leading = pending.number
            else:
                lost.append(pending)
                self._declared_lost.append(pending.pts)
        self.lost_frames += len(lost)
        return lost

    def _fields_of(self, duration: int | None) -> int | None:
        """FFmpeg's parsers put a picture's repeated fields into its duration."""
        rate = self._track.decoder.framerate
        return round(2 * duration * float(self._track.tick_s) * float(rate)) if rate and duration else None


class Decoding:
    """A bad packet costs only itself, and the frames that the decoder drops for want of it."""

    def __init__(self, track: Track, scan: Scan | None) -> None:
        self.track = track
        self.bad_run = 0  # packets in a row that were refused
        self._drops = DropTracker(track)
        self._pairs = FieldPairs(scan) if track.decoder.name in FIELD_PICTURE_CODECS else None
        self._refused = self._corrupt = self._told_faults = 0
        self._marked = False  # by the demuxer
        self._last: Stamp | None = None
        self._closed_captions, self._captions = ClosedCaptions(), NO_CAPTIONS
        self._subtitles: deque[tuple[int | None, Captions]] = deque(maxlen=MAX_REORDERING)  # by their packets' pts

    @property
    def faults(self) -> int:
        """Frames that could not be decoded whole. One that was refused may be counted as lost too."""
        return max(self._refused, self._drops.lost_frames) + self._corrupt

    def add(self, packet: Packet, subtitles: Captions = NO_CAPTIONS) -> list[Decoded]:
        """`subtitles` came just before it. They go with its frame, however long the decoder's threads hold that."""
        self._drops.enter(packet)
        if subtitles:
            self._subtitles.append((packet.pts, subtitles))
        self._marked |= packet.is_corrupt
        return self._decode(packet)

    def finish(self) -> list[Decoded]:
        """The frames that were still inside."""
        frames = self._decode(None)
        self._drops.close()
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
        wholes = [whole for frame in frames if (whole := self._captioned(frame))]
        if wholes:
            if self._marked or self.faults > self._told_faults:
                wholes[0] = wholes[0]._replace(damaged=True)
            self._marked, self._told_faults = False, self.faults
        return wholes

    def _captioned(self, frame: av.VideoFrame) -> Decoded | None:
        self._captions |= self._closed_captions.of(frame)
        for pts, subtitles in [*self._subtitles]:
            if pts is None or frame.pts is None or pts <= frame.pts:
                self._subtitles.remove((pts, subtitles))
                self._captions |= subtitles
        if (whole := self._whole(frame)) and self._captions:
            whole, self._captions = whole._replace(captions=self._captions), NO_CAPTIONS
        return whole

    def _whole(self, frame: av.VideoFrame) -> Decoded | None:
        stamp, last = self._drops.stamp(frame), self._last
        self._last = stamp
        if self._pairs is None:
            return Decoded(frame, stamp)
        follows = stamp.frames == 1
        if self.track.timed and last and last.pts is not None and stamp.pts is not None and frame.duration:
            follows = stamp.pts - last.pts < NEXT_PICTURE * frame.duration
        return self._pairs.add(Decoded(frame, stamp), follows=follows)
