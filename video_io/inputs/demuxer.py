"""An open input, and the choice of its video and sound streams."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, cast

import av
from av.container import InputContainer
from av.format import Flags
from av.stream import Discard, Disposition

from core.errors import InputError
from core.media.picture import MAX_SIDE
from core.media.samples import language_code, same_language
from video_io.inputs.limits import check_size
from video_io.inputs.location import Kind, Location
from video_io.inputs.options import InputOptions
from video_io.inputs.request import Request

Packet: TypeAlias = "av.Packet[Any]"

NOT_VIDEO = Disposition.attached_pic | Disposition.timed_thumbnails | Disposition.still_image
RENDITIONS = ("hls", "dash")  # their streams are one programme at several sizes
TEXT = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as video
MAX_SOUND_STREAMS = 32  # more than are measured, so that those left out can be named
PACKET_OVERHEAD_BYTES = 1024  # so that a bound in bytes also bounds a queue of tiny packets


def held_bytes(packet: Packet) -> int:
    return packet.size + PACKET_OVERHEAD_BYTES


@dataclass(frozen=True)
class Track:
    """What decoding needs to know of a video stream. It stays good after the input is closed."""

    location: Location
    decoder: av.VideoCodecContext
    demuxer: str
    tick_s: Fraction
    declared_rates: tuple[Fraction, ...]  # the most trusted first
    timed: bool  # False for a bare stream, whose timestamps FFmpeg makes up
    pixel_aspect: Fraction | None = None  # the container's, where it overrules the codec's


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Demuxer:
    """Open, read and close it in one thread. Raises InputError."""

    def __init__(
        self,
        request: Request,
        options: InputOptions,
        timeout_s: tuple[float, float] | None = None,
        file: Readable | None = None,
    ) -> None:
        """With `file`, the bytes come from there and not from the request's URL."""
        if options.programme is not None:
            raise no_programmes(request.location)
        self.container = open_container(request, timeout_s, file)
        try:
            self.stream = _choose(self.container, options.stream, request.location)
            self.track = _track(self.container, self.stream, request.location)
        except InputError:
            self.container.close()
            raise
        # PyAV reads on for ever, past any timeout, through streams that appear later. Audio gives a way out.
        keep_audio = self.track.demuxer == "mpegts" and not request.location.stored
        for stream in self.container.streams:
            if stream.index != self.stream.index and not (keep_audio and stream.type == "audio"):
                stream.discard = Discard.all

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.container.close()

    def packets(self, *streams: av.stream.Stream) -> Iterator[Packet]:
        """Those of these streams, or of all. None is empty, which would end a decoder."""
        # At the end PyAV makes an empty packet for each stream, and fails on one that appeared after the opening.
        with suppress(IndexError):
            yield from (packet for packet in self.container.demux(*streams) if packet.size)

    @property
    def duration_s(self) -> float | None:
        """The video's length, where the container states it."""
        if self.stream.duration:
            return float(self.stream.duration * self.track.tick_s)
        return self.container.duration / av.time_base if self.container.duration else None


def open_container(
    request: Request, timeout_s: tuple[float, float] | None, file: Readable | None = None
) -> InputContainer:
    """Raises InputError."""
    # What comes in the bytes may be a playlist, which must not make FFmpeg open anything.
    settings = request.settings | ({"protocol_whitelist": "none"} if file or request.io_open else {})
    began_s = time.monotonic()
    try:
        container: InputContainer = av.open(
            cast(Any, file or request.url),
            "r",
            format=request.demuxer,
            container_options=settings,
            metadata_errors="replace",
            timeout=timeout_s,
            io_open=None if file else cast(Any, request.io_open),
        )
    except (av.FFmpegError, OSError) as error:
        # Some protocols take a read that was cut off for a bad reply.
        if timeout_s and time.monotonic() - began_s >= timeout_s[0] and not isinstance(error, av.ExitError):
            raise InputError(f"{request.location} is silent: it gave no answer in {timeout_s[0]:g} s.") from None
        raise InputError(explain(error, request.location)) from None
    return container


def no_programmes(location: Location) -> InputError:
    return InputError(f"{location} has no numbered programmes. --programme is for MPEG-TS in packets of 188 bytes.")


def explain(error: av.FFmpegError | OSError, location: Location) -> str:
    """Words for FFmpeg's error. Never its own text, which holds the whole URL."""
    if isinstance(error, av.ExitError):
        return f"{location} is sending no video."
    if location.kind is Kind.FILE and isinstance(error, av.InvalidDataError | EOFError):
        if Path(location.text).suffix.lower() in (".mp4", ".mov", ".m4v"):
            return f"{location} has no readable index: it is cut short, still being written, or not video."
        return (
            f"{location} is not video in a known form, or its start is damaged. "
            "For raw video give --demuxer rawvideo, --size, --rate and --pixel-format."
        )
    if location.kind is Kind.DEVICE:
        return f"{location} cannot be opened as a capture device: {error.strerror}."
    return f"{location}: {error.strerror}."


def _choose(container: InputContainer, wanted: int | None, location: Location) -> av.VideoStream:
    demuxer = container.format.name
    videos = {
        stream.id if demuxer == "mpegts" else stream.index: stream
        for stream in container.streams.video
        if not stream.disposition & NOT_VIDEO and demuxer not in TEXT
    }
    if not videos:
        raise InputError(f"{location} holds {'audio but ' if container.streams.audio else ''}no video.")
    if wanted in videos:
        return videos[wanted]
    if wanted is None and (len(videos) == 1 or demuxer in RENDITIONS):
        return max(videos.values(), key=lambda stream: stream.codec_context.height if stream.codec_context else 0)
    choices = ", ".join(f"{number} ({_describe(stream)})" for number, stream in sorted(videos.items()))
    trouble = "several video streams" if wanted is None else f"no video stream {wanted}"
    raise InputError(f"{location} holds {trouble}. Choose one with --stream: {choices}.")


def _describe(stream: av.VideoStream) -> str:
    decoder = stream.codec_context
    if not decoder:
        return "unknown codec"
    return f"{decoder.name} {decoder.width}x{decoder.height}" if decoder.width else decoder.name


def _track(container: InputContainer, stream: av.VideoStream, location: Location) -> Track:
    decoder = stream.codec_context
    if not decoder or not stream.time_base:
        raise InputError(f"{location}: PyAV has no decoder for its video. Convert it with ffmpeg.")
    if max(decoder.width, decoder.height) > MAX_SIDE:  # too small is judged later, once fields have been woven
        check_size(decoder.width, decoder.height, location)
    decoder.options = {"max_pixels": str((MAX_SIDE + 128) ** 2)}  # with room for the decoder's padding
    # Frame threads hold frames back, which on live input would read as delay.
    decoder.thread_type = "AUTO" if location.stored else "SLICE"
    demuxer = container.format
    if location.stored and demuxer.name == "mpegts":
        decoder.thread_count = 1  # a capture may have lost packets, which threads conceal differently on every read
    timed = not (demuxer.flags & cast(int, Flags.no_timestamps.value) or demuxer.name.endswith("_pipe"))
    rates = (stream.guessed_rate, stream.average_rate) if timed else ()
    declared = tuple(Fraction(rate.numerator, rate.denominator) for rate in rates if rate)
    tick_s = Fraction(stream.time_base.numerator, stream.time_base.denominator)
    aspect = None if stream.sample_aspect_ratio == decoder.sample_aspect_ratio else stream.sample_aspect_ratio
    return Track(location, decoder, demuxer.name, tick_s, declared, timed, aspect)


@dataclass(frozen=True)
class SoundTrack:
    """What decoding needs to know of a sound stream. It stays good after the input is closed."""

    index: int
    decoder: av.AudioCodecContext | None  # None where PyAV has none
    tick_s: float
    place: int  # among the sound streams that are read
    language: str


def sound_track(stream: av.AudioStream, place: int, language: str = "") -> SoundTrack:
    """`language` is a playlist's or a table's, which overrules the stream's own."""
    decoder = stream.codec_context if stream.time_base else None
    language = language_code(language) or language_code(stream.language)
    return SoundTrack(stream.index, decoder, float(stream.time_base or 0), place, language)


class SoundOffer(NamedTuple):
    """A sound stream that an input lists."""

    name: str  # its codec, or a playlist's name for it
    language: str = ""  # as it is tagged


def chosen_sounds(offers: Mapping[int, SoundOffer], wanted: int | str | None, name: object) -> list[int]:
    """The numbers of all the streams, of one, or of those in a language. Raises InputError if it is not there."""
    language = language_code(wanted) if isinstance(wanted, str) else ""
    numbers = [
        number
        for number, offer in offers.items()
        if wanted in (None, number) or same_language(language, language_code(offer.language))
    ]
    if wanted is not None and not numbers:
        raise no_such_sound(name, wanted, {number: ", ".join(filter(None, one)) for number, one in offers.items()})
    return numbers[:MAX_SOUND_STREAMS]


def choose_sounds(
    container: InputContainer,
    video_index: int,
    wanted: int | str | None,
    name: object,
    pids: Collection[int] | None = None,
) -> list[av.AudioStream]:
    """Among those of the video's programme, whose `pids` may be known. Raises InputError."""
    by_pid, streams = container.format.name == "mpegts", list(container.streams.audio)
    if pids is not None:
        streams = [stream for stream in streams if stream.id in pids]
    elif by_pid:  # FFmpeg lists one programme after another, and video usually leads its own
        streams.sort(key=lambda stream: stream.index < video_index)
    numbered = {stream.id if by_pid else stream.index: stream for stream in streams}
    offers = {number: SoundOffer(_codec(stream), stream.language or "") for number, stream in numbered.items()}
    return [numbered[number] for number in chosen_sounds(offers, wanted, name)]


def no_such_sound(name: object, wanted: int | str, offered: Mapping[int, str]) -> InputError:
    choices = ", ".join(f"{number} ({words})" for number, words in sorted(offered.items()))
    mend = f"Its sound streams are {choices}." if offered else "It has no sound."
    return InputError(f"{name} holds no sound stream {wanted}. {mend}")


def _codec(stream: av.AudioStream) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else "unknown codec"
