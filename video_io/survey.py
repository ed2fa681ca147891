"""A first look at a file: its format and its clock, from a few of its frames and not only from its header."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import av

from core.choices import Scan
from core.errors import InputError
from core.picture import VideoFormat
from video_io.demuxer import Demuxer
from video_io.frames import Frames
from video_io.interlace import ScanPoll
from video_io.options import InputOptions
from video_io.pictures import PictureMaker
from video_io.timing import Clock, Stamp, clock_of, runs_as_declared

FIRST_FRAMES = 12
RATE_PACKETS = 2000  # looked at, undecoded, only if the rate is in doubt
SAMPLE_PLACES = (0.15, 0.3, 0.5, 0.7, 0.85)  # shares of the length, looked at only if the scan is in doubt
SAMPLE_FRAMES = 6
MAX_SAMPLED_FRAMES = 72  # with those decoded only to get past frames that have voted


@dataclass(frozen=True)
class Survey:
    format: VideoFormat
    flagged_scan: Scan
    coded_size: tuple[int, int]  # before any rotation
    bit_depth: int
    clock: Clock
    frame_count: int | None


def survey(demuxer: Demuxer, options: InputOptions) -> Survey:
    track = demuxer.track
    track.decoder.thread_type = "SLICE"  # frame threads would decode ahead, for nothing
    maker, poll = PictureMaker(track, options, rate=Fraction(1)), ScanPoll()  # the rate is not yet known
    stamps: list[Stamp] = []
    for frame in islice(Frames(demuxer), FIRST_FRAMES):
        picture = maker.make(frame, 0.0, 0)
        if not stamps:
            coded_size, bit_depth = (frame.width, frame.height), maker.bit_depth
        if (frame.width, frame.height) == coded_size:
            flagged = picture.format
        stamps.append(Stamp(frame.pts, frame.dts))
        poll.add(picture.y, follows=True)
    if len(stamps) < 2:
        raise InputError(f"{track.location} is too short or too damaged: {len(stamps)} of its frames can be read.")

    varies = track.timed and not options.rate and not runs_as_declared(track, stamps)
    later = _later_stamps(demuxer) if varies else []
    clock = clock_of(track, options, stamps, later)
    scan = flagged.scan
    if options.scan is None:
        if not poll.confirms(scan):
            _sample(demuxer, maker, poll, scan, {stamp.pts for stamp in stamps})
        scan = poll.verdict(scan)
    duration_s = demuxer.duration_s if track.timed else None
    count = demuxer.stream.frames or (round(duration_s * clock.rate) if duration_s else None)
    return Survey(replace(flagged, rate=clock.rate, scan=scan), flagged.scan, coded_size, bit_depth, clock, count)


def _later_stamps(demuxer: Demuxer) -> list[Stamp]:
    stamps = []
    with suppress(av.FFmpegError):
        for packet in islice(demuxer.container.demux(demuxer.stream), RATE_PACKETS):
            stamps.append(Stamp(packet.pts, packet.dts))
    return stamps


def _sample(demuxer: Demuxer, maker: PictureMaker, poll: ScanPoll, flagged: Scan, seen: set[int | None]) -> None:
    """Poll a few frames at each of several places, or further on from here where the input cannot seek."""
    length_ticks = (demuxer.duration_s or 0) / demuxer.track.tick_s
    decodes = iter(range(MAX_SAMPLED_FRAMES))
    for place in SAMPLE_PLACES:
        if length_ticks:
            with suppress(av.FFmpegError):
                target = (demuxer.stream.start_time or 0) + int(place * length_ticks)
                demuxer.container.seek(target, stream=demuxer.stream)
        frames = (frame for _, frame in zip(decodes, Frames(demuxer), strict=False))
        fresh = (frame for frame in frames if frame.pts is None or frame.pts not in seen)
        for index, frame in enumerate(islice(fresh, SAMPLE_FRAMES)):
            seen.add(frame.pts)
            poll.add(maker.make(frame, 0.0, 0).y, follows=index > 0)
        if poll.confirms(flagged):
            return
