"""The flags that describe an input, declared once for every command.

A command takes parameters of type InputOptions, and `with_input_options` turns each into flags: `options` gives
--size, --rate and the rest, and `source_options` gives --source-size, --source-rate and so on.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from core.choices import Matrix, Scan
from video_io.inputs.options import InputOptions, Range

Ignore = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LEFT,TOP,WIDTH,HEIGHT",
        help="Leave out this part of the output, such as a logo or a clock. In its pixels, or each with %. Repeatable.",
    ),
]

FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "size": (str | None, "WxH", "Picture size, for raw video or a capture device."),
    "rate": (str | None, "FPS", "Frame rate, such as 25 or 30000/1001. Takes the place of the timestamps."),
    "pixel_format": (str | None, "NAME", "Pixel format, for raw video or a capture device: yuv420p, uyvy422..."),
    "scan": (Scan | None, None, "Overrides the interlace flags."),
    "range": (Range | None, None, "Overrides the range tag."),
    "matrix": (Matrix | None, None, "Overrides the matrix tag, or chooses the matrix for RGB."),
    "stream": (int | None, "N", "Which video stream: its PID in MPEG-TS, its index elsewhere."),
    "demuxer": (str | None, "NAME", "The container, by FFmpeg's name, where it cannot be guessed."),
    "programme": (int | None, "N", "Which programme of an MPEG-TS, by its number."),
    "input_ca": (str | None, "FILE", "Check the input's certificate against this authority (PEM), not the system's."),
    "input_verify": (bool | None, None, "Certificates are verified unless this is turned off."),
    "sound_stream": (str | None, "N|LANG", "Only this sound: a language, a PID in MPEG-TS, or an index elsewhere."),
    "no_sound": (bool | None, None, "Leave the sound unread and unmeasured."),
    "rendition": (str | None, "WxH", "Which rendition of an HLS or DASH master, by its size."),
}
LIVE_ONLY = ("rendition", "input_ca", "input_verify")
SOUND_ONLY = ("sound_stream", "no_sound")
SHARED = ("no_sound",)  # one flag serves all of a command's inputs


def with_input_options(command: Callable[..., None]) -> Callable[..., None]:
    return _with_flags(command, [name for name in FLAGS if name not in LIVE_ONLY + SOUND_ONLY])


def with_sound_input_options(command: Callable[..., None]) -> Callable[..., None]:
    return _with_flags(command, [name for name in FLAGS if name not in LIVE_ONLY])


def with_live_input_options(command: Callable[..., None]) -> Callable[..., None]:
    return _with_flags(command, list(FLAGS))


def _with_flags(command: Callable[..., None], names: list[str]) -> Callable[..., None]:
    signature = inspect.signature(command)
    groups = [name for name, parameter in signature.parameters.items() if parameter.annotation is InputOptions]
    prefixes = {group: group.removesuffix("options") for group in groups}
    shared = [name for name in names if name in SHARED]
    own = [name for name in names if name not in SHARED]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for_all = {name: arguments.pop(name) for name in shared}
        for group, prefix in prefixes.items():
            arguments[group] = InputOptions(**{name: arguments.pop(prefix + name) for name in own}, **for_all)
        command(**arguments)

    parameters = [
        *(p.replace(kind=p.KEYWORD_ONLY) for name, p in signature.parameters.items() if name not in groups),
        *(_flag(prefix, name) for prefix in prefixes.values() for name in own),
        *(_flag("", name) for name in shared),
    ]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(prefix: str, name: str) -> inspect.Parameter:
    kind, metavar, words = FLAGS[name]
    flag = "--" + (prefix + name).replace("_", "-")
    if name == "input_verify":
        flag += "/--no-input-verify"
    if prefix:
        words = f"{prefix.removesuffix('_').capitalize()}: {words[0].lower()}{words[1:]}"
    option = typer.Option(flag, metavar=metavar, help=words, show_default=False)
    return inspect.Parameter(
        prefix + name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
