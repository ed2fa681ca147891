"""Stored video, read from start to end."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from types import TracebackType
from typing import Self

import av

from core.choices import Scan
from core.errors import InputError
from core.picture import Picture
from core.result import Notice
from video_io.demuxer import Demuxer, Track
from video_io.interlace import ScanPoll
from video_io.location import locate
from video_io.options import InputOptions
from video_io.pictures import PictureMaker
from video_io.request import request_for
from video_io.timing import Stamp, Timeline, clock_of

FIRST_FRAMES = 12  # for the rate, and a first look at the scan
SAMPLE_PLACES = (0.15, 0.3, 0.5, 0.7, 0.85)  # shares of the length, looked at only if the scan is in doubt
SAMPLE_FRAMES = 6
MAX_BAD_PACKETS = 1000  # in a row
SPLICED_DEMUXERS = ("mpegts", "mpeg", "hls")  # a long gap is a splice in these, and a held picture in others
SPLICE_S = 10.0
SHORTFALL_S = 0.5


class VideoFile:
    """Iterating gives Pictures, from the start each time. Raises InputError. `warnings` grows as it is read."""

    def __init__(self, path: str | Path, options: InputOptions | None = None) -> None:
        self._options = options or InputOptions()
        self._location = locate(path)
        if not self._location.stored:
            raise InputError(f"{self._location} is not a file. Record it to one, or give it to an agent.")
        self._request = request_for(self._location, self._options)
        self.warnings: list[Notice] = []
        with Demuxer(self._request, self._options) as demuxer:
            self._survey(demuxer)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        """Each pass opens and closes the file for itself, so nothing is held."""

    def __iter__(self) -> Iterator[Picture]:
        with Demuxer(self._request, self._options) as demuxer:
            # The scan that was judged at the start holds for as long as the size does.
            judged = PictureMaker(demuxer.track, replace(self._options, scan=self.format.scan), self._clock.rate)
            flagged = PictureMaker(demuxer.track, self._options, self._clock.rate)
            timeline, time_s, frames = Timeline(), 0.0, _Frames(demuxer)
            for index, frame in enumerate(frames):
                time_s = self._place(Stamp(frame.pts, frame.dts), timeline, demuxer.track, time_s)
                yield (judged if (frame.width, frame.height) == self._coded_size else flagged).make(
                    frame, time_s, index
                )
            self._check_whole(demuxer, frames, time_s + self.format.frame_s)

    def _survey(self, demuxer: Demuxer) -> None:
        demuxer.track.decoder.thread_type = "SLICE"  # frame threads would decode ahead, for nothing
        poll = ScanPoll()
        stamps: list[Stamp] = []
        maker = PictureMaker(demuxer.track, self._options, rate=demuxer.track.tick_s)  # the rate is not yet known
        for index, frame in enumerate(islice(_Frames(demuxer), FIRST_FRAMES)):
            picture = maker.make(frame, 0.0, index)
            if not stamps:
                first, self._coded_size, self.bit_depth = picture.format, (frame.width, frame.height), maker.bit_depth
            if (frame.width, frame.height) == self._coded_size:
                first = picture.format
            stamps.append(Stamp(frame.pts, frame.dts))
            poll.add(picture.y, follows=True)
        if len(stamps) < 2:
            raise InputError(f"{self._location} is too short or too damaged: {len(stamps)} of its frames can be read.")
        self._clock = clock_of(demuxer.track, self._options, stamps)
        self.frame_count = self._estimate_frames(demuxer)
        self.format = replace(first, rate=self._clock.rate)
        if self._options.scan is None:
            if not poll.confirms(first.scan):
                _sample(demuxer, maker, poll, first.scan, {stamp.pts for stamp in stamps})
            self._overrule(poll.verdict(first.scan))

    def _estimate_frames(self, demuxer: Demuxer) -> int | None:
        duration_s = demuxer.duration_s if demuxer.track.timed else None
        return demuxer.stream.frames or (round(duration_s * self._clock.rate) if duration_s else None)

    def _overrule(self, seen: Scan) -> None:
        flagged, self.format = self.format.scan, replace(self.format, scan=seen)
        if seen is not flagged:
            code = "interlace_flag" if flagged is Scan.PROGRESSIVE else "field_order"
            fault = (
                "is interlaced but not flagged so" if flagged is Scan.PROGRESSIVE else "has its field order reversed"
            )
            self._warn(code, f"{fault}: it is flagged {flagged}, and was read as {seen}. --scan overrides this.")

    def _place(self, stamp: Stamp, timeline: Timeline, track: Track, last_s: float) -> float:
        step_s = timeline.step_s(stamp, self._clock)
        if step_s < -1.5 * self.format.frame_s or (step_s > SPLICE_S and track.demuxer in SPLICED_DEMUXERS):
            self._warn(
                "timestamp_jump", f"has timestamps that jump by {step_s:.1f} s at {last_s:.1f} s; it was joined up."
            )
            timeline.rejoin(self._clock)
        return timeline.place(stamp, self._clock)

    def _check_whole(self, demuxer: Demuxer, frames: "_Frames", read_s: float) -> None:
        stated_s = _stated_length_s(demuxer) if self._clock.reads else None
        if stated_s and read_s + frames.last_duration_s < stated_s - SHORTFALL_S:
            self._warn("cut_short", f"is cut short: {read_s:.1f} s of its {stated_s:.1f} s could be read.")
        elif frames.faults:
            self._warn("damaged", f"is damaged or cut short: {frames.faults} of its frames could not be read whole.")

    def _warn(self, code: str, words: str) -> None:
        if all(notice.code != code for notice in self.warnings):
            self.warnings.append(Notice(code=code, message=f"{Path(self._location.text).name} {words}"))


class _Frames:
    """Decodes packet by packet, so that a bad one costs only itself."""

    def __init__(self, demuxer: Demuxer) -> None:
        self._demuxer = demuxer
        self.faults = 0
        self.last_duration_s = 0.0

    def __iter__(self) -> Iterator[av.VideoFrame]:
        track, bad_run = self._demuxer.track, 0
        try:
            for packet in self._demuxer.container.demux(self._demuxer.stream):
                if not packet.size:  # an empty packet would end the decoder
                    continue
                try:
                    frames, bad_run = track.decoder.decode(packet), 0
                except av.FFmpegError:
                    frames, bad_run = [], bad_run + 1
                # A stream that was joined midway starts with packets that cannot be decoded, and is none the worse.
                if self.last_duration_s:
                    self.faults += bool(bad_run or any(frame.is_corrupt for frame in frames))
                if frames:
                    self.last_duration_s = float((packet.duration or 1) * track.tick_s)
                yield from frames
                if bad_run > MAX_BAD_PACKETS:
                    break
        except av.FFmpegError:
            self.faults += 1
        with suppress(av.FFmpegError):
            yield from track.decoder.decode(None)


def _stated_length_s(demuxer: Demuxer) -> float | None:
    """The length that the header promises of the video alone, where it was not worked out from the file's end."""
    track, streams = demuxer.track, demuxer.container.streams
    if track.demuxer in SPLICED_DEMUXERS:
        return None
    if track.demuxer == "avi":
        return float(demuxer.stream.frames * track.tick_s)
    if demuxer.stream.duration:
        return demuxer.duration_s
    if len(streams) == 1 and demuxer.duration_s:  # Matroska and FLV state where the video ends
        return demuxer.duration_s - float((demuxer.stream.start_time or 0) * track.tick_s)
    return None


def _sample(demuxer: Demuxer, maker: PictureMaker, poll: ScanPoll, flagged: Scan, seen: set[int | None]) -> None:
    """Poll a few frames at each of several places, or further on from here where the input cannot seek."""
    length_ticks = (demuxer.duration_s or 0) / demuxer.track.tick_s
    for place in SAMPLE_PLACES:
        if length_ticks:
            with suppress(av.FFmpegError):
                target = (demuxer.stream.start_time or 0) + int(place * length_ticks)
                demuxer.container.seek(target, stream=demuxer.stream)
        fresh = (frame for frame in _Frames(demuxer) if frame.pts is None or frame.pts not in seen)
        for index, frame in enumerate(islice(fresh, SAMPLE_FRAMES)):
            seen.add(frame.pts)
            poll.add(maker.make(frame, 0.0, index).y, follows=index > 0)
        if poll.confirms(flagged):
            return
