"""VMAF, SSIM and CAMBI, by the libvmaf filter of PyAV's FFmpeg."""

import csv
import gc
import json
import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import IO, Self

import av
import numpy as np
from av.filter import Graph

from core.errors import InputError
from core.full_reference.pairing import Planes
from core.media.quantisation import LEVELS, Quantisation
from rrcal.output import path_to
from video_io.encode.video import frame_from

MIN_SIDE = 32  # libvmaf halves a picture four times, and crashes on a very small one
MIN_CAMBI_SIDE = 216  # of the longer side
VMAF, SSIM, CAMBI = "vmaf", "float_ssim", "cambi"  # libvmaf's names
MAX_MODEL_BYTES = 16 << 20
_FILTER = "libvmaf"
_TICK_S = Fraction(1, 25)  # VMAF takes no account of time, so any even beat will do
_PROBE_SHAPE = 540, 960


@dataclass(frozen=True)
class VmafModel:
    name: str
    options: str  # as the filter takes them
    content: bytes | None = None  # of a model file


DEFAULT_MODEL = VmafModel("vmaf_v0.6.1", "version=vmaf_v0.6.1")
MODELS = {
    "default": DEFAULT_MODEL,
    "neg": VmafModel("vmaf_v0.6.1neg", "version=vmaf_v0.6.1neg"),
    "4k": VmafModel("vmaf_4k_v0.6.1", "version=vmaf_4k_v0.6.1"),
    "4k-neg": VmafModel("vmaf_4k_v0.6.1neg", "version=vmaf_4k_v0.6.1neg"),
    "phone": VmafModel("vmaf_v0.6.1 phone", "version=vmaf_v0.6.1:enable_transform=true"),
}


def load_model(choice: str) -> VmafModel:
    """One of MODELS, another of libvmaf's own by its name, or a JSON file. It is tried before any long work."""
    if _FILTER not in av.filter.filters_available:
        raise InputError(
            f"--vmaf needs FFmpeg's libvmaf filter, and this build of PyAV {av.__version__} has none. "
            "Install PyAV's own wheel from PyPI, or leave --vmaf out and score the written pair with another ffmpeg."
        )
    if choice.lower() in MODELS:
        return MODELS[choice.lower()]
    built_in = re.fullmatch(r"vmaf_[\w.]+", choice) and not choice.endswith(".json") and not Path(choice).exists()
    model = VmafModel(choice, f"version={choice}") if built_in else _from_file(Path(choice))
    noise = tuple(np.random.default_rng(0).integers(16, 235, (3, *_PROBE_SHAPE), np.uint8))
    try:
        with Libvmaf(model) as meter:
            for _ in range(2):
                meter.add(noise, noise, LEVELS)
    except InputError:
        raise InputError(f"--model: libvmaf cannot score with {choice}. {_CHOICES}") from None
    return model


_CHOICES = f"Give {', '.join(MODELS)}, the name of a model that libvmaf holds, or a model's JSON file."


def _from_file(path: Path) -> VmafModel:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MODEL_BYTES)
    except OSError as error:
        raise InputError(f"--model: {path}: {error.strerror}. {_CHOICES}") from None
    with suppress(ValueError, KeyError, TypeError, RecursionError):  # libvmaf crashes on a model that lacks a part
        parts = json.loads(content)["model_dict"]
        if parts["feature_names"] and parts["model_type"] and "\nSV\n" in parts["model"]:
            name = path.name.encode(errors="replace").decode()
            return VmafModel(name, f"path={escaped(str(path.absolute()))}", content)
    raise InputError(f"--model: {path} is not a VMAF model in libvmaf's JSON form.")


def escaped(text: str) -> str:
    """For one level of FFmpeg's parsing of filters."""
    return re.sub(r"([\\':,;\[\] ])", r"\\\1", text)


class Libvmaf:
    """Scores the frames that are added. After the `with` block, `scores` has them in order, by libvmaf's name."""

    def __init__(self, model: VmafModel | None, features: Sequence[str] = ()) -> None:
        self._model, self._features = model, features
        self._graph: _ScoringGraph | None = None
        self._count = 0
        self.scores: dict[str, tuple[float, ...]] = {}

    def __enter__(self) -> Self:
        self._log = _scratch_file()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with self._log:
            try:
                if self._graph and not error:
                    with self._explaining():
                        self._graph.push(None, None)
            finally:
                # The filter writes its log only when it is freed, and PyAV's graph refers to itself.
                self._graph = None
                gc.collect()
            if self._count and not error:
                self.scores = _logged(self._log, [*[VMAF] * bool(self._model), *self._features], self._count)
                if not np.isfinite(list(self.scores.values())).all():
                    raise InputError("libvmaf gave a score that is not a number. Try another --model or --score-size.")

    def add(self, source: Planes, processed: Planes, quantisation: Quantisation) -> None:
        height, width = source[0].shape
        if min(height, width) < MIN_SIDE:
            raise InputError(f"VMAF needs {MIN_SIDE} pixels a side, and the two videos share only {width}x{height}.")
        kept = 1 if self._model is None or self._model in MODELS.values() else 3  # those look at luma alone
        frames = [_frame(planes[:kept], quantisation, self._count) for planes in (source, processed)]
        with self._explaining():
            self._graph = self._graph or self._new_graph(frames[0])
            self._graph.push(*frames)
        self._count += 1

    def _new_graph(self, like: av.VideoFrame) -> "_ScoringGraph":
        options = {"log_fmt": "csv", "log_path": str(path_to(self._log))}
        options["model"] = self._model.options if self._model else ""
        if self._features:
            options["feature"] = "|".join(f"name={name}" for name in self._features)
        if self._model is None or self._model.content is None:
            return _ScoringGraph(like, options)
        with _scratch_file(self._model.content) as copy:  # so that the user's path never meets FFmpeg's parser
            return _ScoringGraph(like, options | {"model": f"path={path_to(copy)}"})

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            asked = f"the model {self._model.name}" if self._model else " and ".join(self._features)
            raise InputError(f"libvmaf failed with {asked}: {error.strerror}.") from None


class _ScoringGraph:
    def __init__(self, like: av.VideoFrame, options: dict[str, str]) -> None:
        graph = self._graph = Graph()
        graph.threads = 1
        self._processed, self._source = (
            graph.add_buffer(width=like.width, height=like.height, format=like.format, time_base=_TICK_S)
            for _ in range(2)
        )
        vmaf = graph.add(_FILTER, **options)
        self._processed.link_to(vmaf, 0, 0)
        self._source.link_to(vmaf, 0, 1)
        vmaf.link_to(graph.add("buffersink"))
        graph.configure()

    def push(self, source: av.VideoFrame | None, processed: av.VideoFrame | None) -> None:
        """None is the end."""
        self._processed.push(processed)
        self._source.push(source)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                self._graph.vpull()


def _frame(planes: Planes, quantisation: Quantisation, index: int) -> av.VideoFrame:
    """Samples must reach libvmaf as they are. Given as grey, or with a range, FFmpeg might convert them."""
    if len(planes) == 1:
        shape = [math.ceil(side / 2) for side in planes[0].shape]
        planes = (planes[0], *2 * [np.full(shape, quantisation.blank(chroma=True), planes[0].dtype)])
    frame = frame_from(planes, quantisation)
    frame.pts, frame.time_base, frame.color_range = index, _TICK_S, 0
    return frame


def _scratch_file(content: bytes = b"") -> IO[bytes]:
    try:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        file.write(content)
        file.seek(0)
    except OSError as error:
        raise InputError(f"libvmaf needs a temporary file: {error.strerror}.") from None
    return file


def _logged(log: IO[bytes], names: Sequence[str], count: int) -> dict[str, tuple[float, ...]]:
    """libvmaf does not say when its log is cut short, and the mean of a part would pass for the whole."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        log.seek(0)
        text = log.read().decode("ascii")
        rows = list(csv.DictReader(text.splitlines()))
        scores = {name: tuple(float(row[name]) for row in rows) for name in names}
        if len(rows) == count and text.endswith("\n"):
            return scores
    folder = tempfile.gettempdir()
    raise InputError(f"libvmaf did not give a score for all {count} frames. Check the free space in {folder}.")
