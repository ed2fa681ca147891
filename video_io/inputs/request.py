"""What FFmpeg must be told in order to open an input."""

import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import av

from core.errors import InputError
from video_io.inputs.limits import check_size
from video_io.inputs.location import NUMBER_FIELD, Kind, Location
from video_io.inputs.options import InputOptions, parse_rate, parse_size

RAW_SUFFIXES = {".yuv": None, ".raw": None, ".rgb": None, ".uyvy": "uyvy422", ".yuyv": "yuyv422", ".nv12": "nv12"}

LIVE_SETTINGS = {
    "analyzeduration": "500000",  # microseconds; size and rate are taken from the frames, so little is needed
    "fpsprobesize": "0",
    # MPEG-TS hands over a larger picture in parts, which would let the one before it out a frame early.
    "max_packet_size": str(4 << 20),
    "merge_pmt_versions": "1",  # follow the video to another PID
}
RECEIVE_BUFFER_BYTES = 16 << 20  # the kernel gives no more than net.core.rmem_max
_DATAGRAMS = {
    "buffer_size": str(RECEIVE_BUFFER_BYTES),
    "fifo_size": "70000",  # packets of 188 bytes, which a thread of FFmpeg's fills: 2 s at 50 Mbit/s
    "overrun_nonfatal": "1",
}
_PIPES = {"max_probe_packets": "8"}  # the video waits while FFmpeg tries to recognise damaged sound
_RTSP = {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video"}
SCHEME_SETTINGS = {"udp": _DATAGRAMS, "rtp": _DATAGRAMS, "rtsp": _RTSP, "rtsps": _RTSP}
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".dpx", ".ppm", ".pgm", ".tga", ".webp", ".jp2")


@dataclass(frozen=True)
class Request:
    location: Location
    url: str = field(repr=False)
    demuxer: str | None
    settings: dict[str, str]
    io_open: Callable[[str, int, dict[str, str]], object] | None = None  # opens URLs in FFmpeg's place


def request_for(location: Location, options: InputOptions) -> Request:
    """Raises InputError for whatever can be seen to be wrong without opening the input."""
    if options.demuxer is not None and not _is_demuxer(options.demuxer):
        raise InputError(f"FFmpeg has no demuxer named {options.demuxer!r}.")
    if location.kind is Kind.IMAGES:
        return _images(location, options)
    if location.kind is Kind.FILE and not Path(location.text).stat().st_size:
        raise InputError(f"{location} is empty.")
    # The prefix keeps a colon in a name from reading as a protocol, and pattern_type a percent sign as a pattern.
    url = f"file:{location.text}" if location.kind in (Kind.FILE, Kind.SDP) else location.text
    settings = {"pattern_type": "none"} if location.stored else dict(LIVE_SETTINGS)
    settings |= SCHEME_SETTINGS.get(location.scheme or "", {})
    if location.scheme in ("rtsps", "rtmps"):
        authority = options.input_ca or ssl.get_default_verify_paths().cafile  # PyAV's wheels look elsewhere
        settings |= {"tls_verify": str(int(options.input_verify is not False))}
        settings |= {"ca_file": authority} if authority else {}
    if location.kind in (Kind.PIPE, Kind.STDIN):
        settings |= _PIPES
    if "allowed_media_types" in settings and not options.no_sound:
        settings["allowed_media_types"] = "video+audio"
    if location.kind is Kind.DEVICE:
        return Request(location, url, options.demuxer or "v4l2", settings | _picture_settings(options))
    if _is_raw(location, options):
        return Request(location, url, "rawvideo", settings | _raw_settings(location, options))
    if options.size or options.pixel_format:
        raise InputError(f"{location}: size and pixel format are for raw video. If it is raw, add --demuxer rawvideo.")
    if location.kind is Kind.SDP:
        return Request(location, url, "sdp", settings | _DATAGRAMS | {"protocol_whitelist": "file,udp,rtp"})
    return Request(location, url, options.demuxer, settings)


def _is_demuxer(name: str) -> bool:
    try:
        return av.ContainerFormat(name, "r").is_input
    except ValueError:
        return False


def _images(location: Location, options: InputOptions) -> Request:
    sequence = find_sequence(Path(location.text))
    if options.rate is None:
        raise InputError(f"{location}: images have no frame rate. Give --rate.")
    settings = {"pattern_type": "sequence", "start_number": str(sequence.first_number)}
    return Request(location, f"file:{sequence.pattern}", "image2", settings | _picture_settings(options))


def _is_raw(location: Location, options: InputOptions) -> bool:
    if options.demuxer is not None:
        return options.demuxer == "rawvideo"
    if location.kind is Kind.FILE:
        return Path(location.text).suffix.lower() in RAW_SUFFIXES
    return options.size is not None


def _picture_settings(options: InputOptions) -> dict[str, str]:
    settings = {
        "video_size": options.size and "{}x{}".format(*parse_size(options.size)),
        "framerate": options.rate and str(parse_rate(options.rate)),
        "pixel_format": options.pixel_format,
    }
    return {key: str(value) for key, value in settings.items() if value}


def _raw_settings(location: Location, options: InputOptions) -> dict[str, str]:
    pixel_format = options.pixel_format or RAW_SUFFIXES.get(Path(location.text).suffix.lower())
    if not (options.size and options.rate and pixel_format):
        given = {"--size": options.size, "--rate": options.rate, "--pixel-format": pixel_format}
        missing = " and ".join(flag for flag, value in given.items() if not value)
        raise InputError(f"{location} is raw video, which does not describe itself. Give {missing}.")
    width, height = parse_size(options.size)
    check_size(width, height, location)
    frame_bytes = _frame_bytes(pixel_format, width, height)
    if location.kind is Kind.FILE and (file_bytes := Path(location.text).stat().st_size) % frame_bytes:
        raise InputError(
            f"{location} holds {file_bytes / frame_bytes:.3f} frames of {width}x{height} {pixel_format}. "
            "Either --size or --pixel-format is wrong, or the file is cut short."
        )
    return _picture_settings(options) | {"pixel_format": pixel_format}


def _frame_bytes(pixel_format: str, width: int, height: int) -> int:
    try:
        encoder = av.CodecContext.create("rawvideo", "w")
        assert isinstance(encoder, av.VideoCodecContext)
        encoder.width, encoder.height, encoder.pix_fmt = width, height, pixel_format
        return encoder.encode(av.VideoFrame(width, height, pixel_format))[0].size
    except (ValueError, av.FFmpegError):
        raise InputError(
            f"{pixel_format!r} is not a pixel format. Usual ones: yuv420p, uyvy422, yuv422p10le."
        ) from None


@dataclass(frozen=True)
class ImageSequence:
    pattern: str  # as FFmpeg's image2 reads it
    first_number: int


def find_sequence(path: Path) -> ImageSequence:
    """The images in a folder, or those that a name such as frame%04d.png stands for."""
    folder = path if path.is_dir() else path.parent
    try:
        names = sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}.") from None
    before, field, after = _name_in(folder, names) if path.is_dir() else _split(path.name)
    numbered = re.compile(f"{re.escape(before)}([0-9]+){re.escape(after)}")
    numbers = sorted(int(m[1]) for name in names if (m := numbered.fullmatch(name)) and field % int(m[1]) == m[1])
    if not numbers:
        raise InputError(f"{path}: no file has a name of this pattern.")
    for expected, number in enumerate(numbers, numbers[0]):
        if number != expected:
            raise InputError(f"{path}: {before}{field % expected}{after} is missing from the sequence.")
    escaped = (part.replace("%", "%%") for part in (f"{folder}/{before}", after))
    return ImageSequence(field.join(escaped), numbers[0])


def _split(name: str) -> tuple[str, str, str]:
    *_, field = NUMBER_FIELD.finditer(name)
    return name[: field.start()], field[0], name[field.end() :]


def _name_in(folder: Path, names: list[str]) -> tuple[str, str, str]:
    images = (name for name in names if name.lower().endswith(SUFFIXES))
    matches = [match for name in images if (match := re.fullmatch(r"(.*?)([0-9]+)([^0-9]*\.\w+)", name))]
    if not matches:
        raise InputError(f"{folder} is a folder with no numbered images in it.")
    if len({(match[1], match[3]) for match in matches}) > 1:
        raise InputError(f"{folder} holds several sequences of images. Name one by a pattern, such as frame%04d.png.")
    return matches[0][1], f"%0{min(len(match[2]) for match in matches)}d", matches[0][3]
