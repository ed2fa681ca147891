"""VMAF of paired frames, by the libvmaf filter of PyAV's FFmpeg."""

import csv
import gc
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import IO

import av
import numpy as np
from av.filter import Graph

from core.errors import InputError
from core.full_reference.pairing import FramePair
from core.media.picture import NEUTRAL_CHROMA, Plane
from rrcal.output import path_to
from video_io.decode.planes import view

MODEL = "vmaf_v0.6.1"
MIN_SIDE = 32  # libvmaf halves a picture four times, and crashes on a very small one
_FILTER = "libvmaf"
_PIXELS = "yuv420p"
_TICK_S = Fraction(1, 25)  # VMAF takes no account of time, so any even beat will do


def check_available() -> None:
    if _FILTER not in av.filter.filters_available:
        raise InputError(
            f"--vmaf needs FFmpeg's libvmaf filter, and this build of PyAV {av.__version__} has none. "
            "Install PyAV's own wheel from PyPI, or leave --vmaf out and score the written pair with another ffmpeg."
        )


class VmafMeter:
    """Scores the pairs that pass through `watching`. Once all have, `scores` has one for each, in order."""

    def __init__(self) -> None:
        self.scores: tuple[float, ...] = ()

    def watching(self, pairs: Iterable[FramePair]) -> Iterator[FramePair]:
        with _scratch_file() as file:
            log, count = path_to(file), 0
            scorer: _Scorer | None = None
            try:
                for pair in pairs:
                    scorer = scorer or _Scorer(pair.source[0].shape, log)
                    scorer.push(pair, count)
                    count += 1
                    yield pair
                if scorer:
                    scorer.finish()
            except av.FFmpegError as error:
                raise InputError(f"libvmaf failed with the model {MODEL}: {error.strerror}.") from None
            finally:
                # The filter writes its log only when it is freed, and PyAV's graph refers to itself.
                scorer = None
                gc.collect()
            self.scores = _logged_scores(file, count) if count else ()


class _Scorer:
    def __init__(self, shape: tuple[int, ...], log: Path) -> None:
        height, width = shape
        if min(shape) < MIN_SIDE:
            raise InputError(f"VMAF needs {MIN_SIDE} pixels a side, and the two videos share only {width}x{height}.")
        graph = self._graph = Graph()
        graph.threads = 1
        self._processed, self._source = (
            graph.add_buffer(width=width, height=height, format=av.VideoFormat(_PIXELS), time_base=_TICK_S)
            for _ in range(2)
        )
        vmaf = graph.add(_FILTER, model=f"version={MODEL}", log_fmt="csv", log_path=str(log))
        self._processed.link_to(vmaf, 0, 0)
        self._source.link_to(vmaf, 0, 1)
        vmaf.link_to(graph.add("buffersink"))
        graph.configure()

    def push(self, pair: FramePair, index: int) -> None:
        self._processed.push(_frame(pair.processed[0], index))
        self._source.push(_frame(pair.source[0], index))
        self._drain()

    def finish(self) -> None:
        self._processed.push(None)
        self._source.push(None)
        self._drain()

    def _drain(self) -> None:
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                self._graph.vpull()


def _frame(luma: Plane, index: int) -> av.VideoFrame:
    """The model looks at luma alone. Given as grey, it would be stretched to full range on its way in."""
    frame = av.VideoFrame(luma.shape[1], luma.shape[0], _PIXELS)
    frame.pts, frame.time_base = index, _TICK_S
    np.copyto(view(frame.planes[0]), luma)
    for chroma in frame.planes[1:]:
        view(chroma).fill(NEUTRAL_CHROMA)
    return frame


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError as error:
        raise InputError(f"libvmaf needs a temporary file for its scores: {error.strerror}.") from None


def _logged_scores(log: IO[bytes], count: int) -> tuple[float, ...]:
    """libvmaf does not say when its log is cut short, and the mean of a part would pass for the whole."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        log.seek(0)
        text = log.read().decode("ascii")
        scores = tuple(float(row["vmaf"]) for row in csv.DictReader(text.splitlines()))
        if len(scores) == count and text.endswith("\n"):
            return scores
    folder = tempfile.gettempdir()
    raise InputError(f"libvmaf did not give a score for all {count} frames. Check the free space in {folder}.")
