"""A first look at a file: its format and its clock, from a few of its frames and not only from its header."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice, takewhile

import av

from core.choices import Scan
from core.errors import InputError
from core.media.picture import VideoFormat
from video_io.decode.interlace import ScanPoll
from video_io.decode.pictures import Decoded, PictureMaker
from video_io.decode.timing import Stamp, StampClock, clock_of, runs_as_declared
from video_io.files.frames import Frames
from video_io.inputs.demuxer import Demuxer
from video_io.inputs.options import InputOptions

FIRST_FRAMES = 12
RATE_PACKETS = 2000  # looked at, undecoded, only if the rate is in doubt
SAMPLE_PLACES = (0.15, 0.3, 0.5, 0.7, 0.85)  # shares of the length, looked at only if the scan is in doubt
SAMPLE_FRAMES = 6
MAX_SAMPLED_FRAMES = 72  # with those decoded only to get past frames that have voted
MAX_STILL_FRAMES = 250  # read on through these, where too little has moved to test an interlace flag


@dataclass(frozen=True)
class Survey:
    format: VideoFormat
    flagged_scan: Scan
    coded_size: tuple[int, int]  # before any rotation
    bit_depth: int
    clock: StampClock
    frame_count: int | None


def survey(demuxer: Demuxer, options: InputOptions) -> Survey:
    track = demuxer.track
    track.decoder.thread_type = "SLICE"  # frame threads would decode ahead, for nothing
    maker, poll = PictureMaker(track, options, rate=Fraction(1)), ScanPoll()  # the rate is not yet known
    stamps: list[Stamp] = []
    for decoded in islice(Frames(demuxer, options.scan), FIRST_FRAMES):
        frame, picture = decoded.frame, maker.make(decoded, 0.0, 0)
        if not stamps:
            coded_size, bit_depth, woven = (frame.width, frame.height), maker.bit_depth, bool(decoded.woven)
        if (frame.width, frame.height) == coded_size:
            flagged = picture.format
        stamps.append(decoded.stamp)
        poll.add(picture.y, picture.format.scan, follows=True)
    if len(stamps) < 2:
        raise InputError(f"{track.location} is too short or too damaged: {len(stamps)} of its frames can be read.")

    varies = track.timed and not (options.rate or woven) and not runs_as_declared(track, stamps)
    later = _later_stamps(demuxer) if varies else []
    clock = clock_of(track, options, stamps, later, woven=woven)
    scan = flagged.scan
    if options.scan is None:
        pairing = scan if woven else None
        places = _sample(demuxer, {stamp.pts for stamp in stamps}, pairing)
        while not poll.confirms(scan) and (run := next(places, None)):
            for index, decoded in enumerate(run):
                poll.add(maker.make(decoded, 0.0, 0).y, scan, follows=index > 0)
        further = enumerate(islice(Frames(demuxer, pairing), MAX_STILL_FRAMES))
        for index, decoded in takewhile(lambda _: poll.wants_movement(flagged.scan), further):
            poll.add(maker.make(decoded, 0.0, 0).y, scan, follows=index > 0)
        scan = poll.verdict(scan)
    duration_s = demuxer.duration_s if track.timed else None
    count = demuxer.stream.frames // (1 + woven) or (round(duration_s * clock.rate) if duration_s else None)
    return Survey(replace(flagged, rate=clock.rate, scan=scan), flagged.scan, coded_size, bit_depth, clock, count)


def _later_stamps(demuxer: Demuxer) -> list[Stamp]:
    stamps = []
    with suppress(av.FFmpegError):
        for packet in islice(demuxer.packets(demuxer.stream), RATE_PACKETS):
            stamps.append(Stamp(packet.pts, packet.dts))
    return stamps


def _sample(demuxer: Demuxer, seen: set[int | None], pairing: Scan | None) -> Iterator[Iterator[Decoded]]:
    """A few frames in a row from each of several places, or from further on where the input cannot seek."""
    track = demuxer.track
    length_ticks = (demuxer.duration_s or 0) / track.tick_s if track.timed else 0
    decodes = iter(range(MAX_SAMPLED_FRAMES))

    def is_fresh(decoded: Decoded) -> bool:
        fresh = not track.timed or decoded.stamp.pts is None or decoded.stamp.pts not in seen
        seen.add(decoded.stamp.pts)
        return fresh

    for place in SAMPLE_PLACES:
        if length_ticks:
            with suppress(av.FFmpegError):
                target = (demuxer.stream.start_time or 0) + int(place * length_ticks)
                demuxer.container.seek(target, stream=demuxer.stream)
        frames = (decoded for _, decoded in zip(decodes, Frames(demuxer, pairing), strict=False))
        yield islice(filter(is_fresh, frames), SAMPLE_FRAMES)
