"""Stored video, read from start to end."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Self

import av

from core.errors import InputError
from core.media.picture import Picture
from core.media.quantisation import Quantisation
from core.media.samples import Samples
from core.results.result import Notice
from video_io.decode.interlace import overruled
from video_io.decode.pictures import Decoded, PictureMaker
from video_io.decode.timing import Stamp, Timeline
from video_io.files.frames import Frames
from video_io.files.survey import survey
from video_io.inputs.demuxer import Demuxer, Track, choose_sounds, sound_track
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.request import request_for
from video_io.inputs.transports.chunks import RawInput
from video_io.inputs.transports.programme import programme_pids, video_pid
from video_io.sound.streams import SoundStreams, undecoded_words

SPLICED_DEMUXERS = ("mpegts", "mpeg", "hls")  # a long gap is a splice in these, and a held picture in others
SPLICE_S = 10.0
STEP_BACK_FRAMES = 1.5  # a smaller step back is a careless timestamp
SHORTFALL_S = 0.5


class VideoFile:
    """Iterating gives Pictures, from the start each time. Raises InputError. `warnings` grows as it is read."""

    def __init__(self, path: str | Path, options: InputOptions | None = None) -> None:
        self._options = options or InputOptions()
        self._location = locate(path)
        if not self._location.stored:
            raise InputError(f"{self._location} is not a file. Record it to one, or give it to an agent.")
        self._request = request_for(self._location, self._options)
        if self._options.programme is not None:
            with RawInput(self._request, None) as raw:
                pid = video_pid(raw, self._location, self._options)
            self._options = replace(self._options, stream=pid, programme=None)
        with Demuxer(self._request, self._options) as demuxer:
            self._pids = self._programme_pids(demuxer)
            sounds = [] if self._options.no_sound else self._sound_streams(demuxer)
            unknown = [place for place, one in enumerate(sounds) if sound_track(one, place).decoder is None]
            found = survey(demuxer, self._options)
        # Where frames are counted and the timestamps ignored, nothing ties the sound to them.
        unread = self._options.no_sound or (sounds and (len(unknown) == len(sounds) or found.clock.reads is None))
        self.has_sound = None if unread else bool(sounds)  # None where its sound is not read
        self._clock, self._coded_size = found.clock, found.coded_size
        self.format = found.format
        self.frame_count = found.frame_count  # an estimate
        self.bit_depth = found.bit_depth  # of the file; pictures have 8, unless they are read as stored
        self.quantisation = Quantisation.holding(self.bit_depth, self.format.tags.full_range)
        self.bits_per_second: int | None = None  # of the coded video alone, once it has been read to its end
        self._name = Path(self._location.text).name
        self.warnings = [notice] if (notice := overruled(self._name, found.flagged_scan, found.format.scan)) else []
        self._warn_undecoded(unknown, len(sounds))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Each pass opens and closes the file for itself, so nothing is held."""

    def __iter__(self) -> Iterator[Picture]:
        return (item for item in self._read(with_sound=False) if isinstance(item, Picture))

    def as_stored(self) -> Iterator[Picture]:
        """The same pictures, in the file's own bit depth and range."""
        return (item for item in self._read(with_sound=False, as_stored=True) if isinstance(item, Picture))

    def with_sound(self) -> Iterator[Picture | Samples]:
        """The same pictures, each followed by the sound that it has reached, where there is any."""
        return self._read(with_sound=bool(self.has_sound))

    def _read(self, *, with_sound: bool, as_stored: bool = False) -> Iterator[Picture | Samples]:
        with Demuxer(self._request, self._options) as demuxer:
            # The scan that was judged at the start holds for as long as the size does.
            judged, flagged = (
                PictureMaker(demuxer.track, options, self.format.rate, as_stored)
                for options in (replace(self._options, scan=self.format.scan), self._options)
            )
            timeline, time_s, frames = Timeline(), 0.0, Frames(demuxer, self._options.scan, self._pids)
            sound, streams = SoundStreams(across_jumps=True), self._sound_streams(demuxer) if with_sound else []
            tracks = {stream.index: sound_track(stream, place) for place, stream in enumerate(streams)}
            frames.overhear(streams, lambda packet: sound.add_packet(packet, tracks[packet.stream_index]))
            for index, decoded in enumerate(self._in_order(frames, timeline)):
                jumped = self._jumps(decoded.stamp, timeline, demuxer.track, time_s)
                if jumped:
                    timeline.rejoin(self._clock)
                time_s = timeline.place(decoded.stamp, self._clock)
                maker = judged if (decoded.frame.width, decoded.frame.height) == self._coded_size else flagged
                yield maker.make(decoded, time_s, index)
                if streams:
                    sound.add_picture(time_s, self._clock.seconds(decoded.stamp), jumped=jumped)
                    yield from sound.take()
            sound.end()
            yield from sound.take(final=True)
            undecoded = [decoding.track.place for decoding in sound.decodings if decoding.gave_nothing]
            self._warn_undecoded(undecoded, len(streams))
            if undecoded and len(undecoded) == len(sound.decodings):
                self.has_sound = None
            read_s = time_s + max(self.format.frame_s, frames.last_duration_s)
            self.bits_per_second = round(8 * frames.video_bytes / read_s)
            self._check_whole(demuxer, frames, read_s)

    def _programme_pids(self, demuxer: Demuxer) -> set[int] | None:
        streams = demuxer.container.streams
        if demuxer.track.demuxer != "mpegts" or not (streams.subtitles or streams.audio):
            return None
        with RawInput(self._request, None) as raw:
            return programme_pids(raw, demuxer.stream.id)

    def _warn_undecoded(self, places: list[int], count: int) -> None:
        if places:
            self._warn("sound_unreadable", undecoded_words(places, some=len(places) < count))

    def _sound_streams(self, demuxer: Demuxer) -> list[av.AudioStream]:
        wanted = self._options.sound_stream
        return choose_sounds(demuxer.container, demuxer.stream.index, wanted, self._location, self._pids)

    def _in_order(self, frames: Frames, timeline: Timeline) -> Iterator[Decoded]:
        """After a loss, a decoder may give out an old frame late. That is no jump, since the next frame goes on."""
        straggler: Decoded | None = None
        for decoded in frames:
            if straggler and 0 < timeline.step_s(decoded.stamp, self._clock) <= SPLICE_S:
                frames.note_unused()
            elif straggler:
                yield straggler
            straggler = decoded if self._goes_back(timeline.step_s(decoded.stamp, self._clock)) else None
            if straggler is None:
                yield decoded
        if straggler:
            yield straggler

    def _goes_back(self, step_s: float) -> bool:
        return step_s < -STEP_BACK_FRAMES * self.format.frame_s

    def _jumps(self, stamp: Stamp, timeline: Timeline, track: Track, last_s: float) -> bool:
        step_s = timeline.step_s(stamp, self._clock)
        spliced = step_s > SPLICE_S and track.demuxer in SPLICED_DEMUXERS
        if spliced or self._goes_back(step_s):
            self._warn("timestamp_jump", f"has timestamps that jump by {step_s:.1f} s at {last_s:.1f} s.")
            return True
        return False

    def _check_whole(self, demuxer: Demuxer, frames: Frames, read_s: float) -> None:
        stated_s = _stated_length_s(demuxer) if self._clock.reads else None
        if stated_s and read_s < stated_s - SHORTFALL_S:
            self._warn("cut_short", f"is cut short: {read_s:.1f} s of its {stated_s:.1f} s could be read.")
        elif frames.faults:
            self._warn("damaged", f"is damaged or cut short: {frames.faults} of its frames could not be read whole.")

    def _warn(self, code: str, words: str) -> None:
        if all(notice.code != code for notice in self.warnings):
            self.warnings.append(Notice(code=code, message=f"{self._name} {words}"))


def _stated_length_s(demuxer: Demuxer) -> float | None:
    """The length that the header promises of the video alone, where it was not worked out from the file's end."""
    track, stream = demuxer.track, demuxer.stream
    if track.demuxer in SPLICED_DEMUXERS:
        return None
    if track.demuxer == "avi":
        return float(stream.frames * track.tick_s)
    if stream.duration:
        return demuxer.duration_s
    if len(demuxer.container.streams) == 1 and demuxer.duration_s:  # Matroska and FLV state where the video ends
        return demuxer.duration_s - float((stream.start_time or 0) * track.tick_s)
    return None
