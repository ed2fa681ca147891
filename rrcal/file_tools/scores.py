"""Each frame's scores: measuring them, pooling them, and writing them out."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from core.full_reference.pairing import FramePair, psnr_db
from core.media.picture import Picture
from rrcal.file_tools.alignment import PooledScore, PooledScores
from rrcal.file_tools.frame_matches import as_text
from rrcal.file_tools.vmaf import CAMBI, MIN_CAMBI_SIDE, SSIM, VMAF, Libvmaf, VmafModel
from video_io.decode.planes import bicubic
from video_io.files.reader import VideoFile

DECIMALS = {"psnr_db": 2, "vmaf": 2, "ssim": 5, "cambi": 3}  # of a pooled score
FRAME_DECIMALS = 6  # as in libvmaf's log
FRAME_COLUMNS = ("file", "frame", "time_s", "source_frame", *DECIMALS)
APART_S = 1.0  # between two of the worst frames, so that they do not all show one fault


@dataclass(frozen=True)
class Scores:
    """An entry for each pair of frames. A score that was not measured has none."""

    frames: tuple[int, ...] = ()  # of the processed video
    times_s: tuple[float, ...] = ()
    source_frames: tuple[int, ...] = ()
    mse: tuple[float, ...] = ()  # of luma
    vmaf: tuple[float, ...] = ()
    ssim: tuple[float, ...] = ()
    cambi: tuple[float, ...] = ()

    @property
    def psnr_db(self) -> float:
        return round(psnr_db(fmean(self.mse)), 2)

    @property
    def mean_vmaf(self) -> float | None:
        return round(fmean(self.vmaf), 2) if self.vmaf else None

    @property
    def series(self) -> dict[str, tuple[float, ...]]:
        return {"psnr_db": tuple(map(psnr_db, self.mse)), "vmaf": self.vmaf, "ssim": self.ssim, "cambi": self.cambi}

    def pooled(self) -> PooledScores:
        return PooledScores(**{name: _pooled(each, DECIMALS[name]) for name, each in self.series.items() if each})

    def worst(self, count: int) -> list[int]:
        """The entries with the lowest VMAF, or failing that PSNR, worst first."""
        apart_s = min(APART_S, (self.times_s[-1] - self.times_s[0]) / (2 * count))
        chosen: list[int] = []
        for at in np.argsort(self.vmaf or np.negative(self.mse), kind="stable").tolist():
            if len(chosen) < count and all(abs(self.times_s[at] - self.times_s[each]) >= apart_s for each in chosen):
                chosen.append(at)
        return chosen


def _pooled(scores: Sequence[float], decimals: int) -> PooledScore:
    values = np.array(scores)
    found = {"mean": values.mean(), "min": values.min(), "max": values.max()}
    found["harmonic_mean"] = 1 / np.mean(1 / (values + 1)) - 1  # libvmaf's, which one score of 0 does not make 0
    found |= {f"p{share}": np.percentile(values, share) for share in (1, 5, 10)}
    return PooledScore(
        median=round(float(np.median(values)), decimals), **{k: round(float(v), decimals) for k, v in found.items()}
    )


def scored(pairs: Iterable[FramePair], model: VmafModel | None, ssim: bool = False) -> Scores:
    rows = []
    with Libvmaf(model, [SSIM] * ssim) if model else nullcontext() as meter:
        for pair in pairs:
            rows.append((pair.index, pair.time_s, pair.source_index, pair.luma_mse))
            if meter:
                meter.add(pair.source, pair.processed, pair.quantisation)
    found = meter.scores if meter else {}
    frames, times_s, source_frames, mse = zip(*rows, strict=True) if rows else [()] * 4
    return Scores(frames, times_s, source_frames, mse, found.get(VMAF, ()), found.get(SSIM, ()))


class Banding:
    """CAMBI of the processed pictures as they came, since resizing, a gain or more bits would change their bands."""

    def __init__(self, video: VideoFile, meter: Libvmaf) -> None:
        self._video, self._meter = video, meter
        self._frames: list[int] = []

    @staticmethod
    def fits(video: VideoFile) -> bool:
        return max(video.format.width, video.format.height) >= MIN_CAMBI_SIDE

    @classmethod
    @contextmanager
    def of(cls, video: VideoFile) -> Iterator["Banding"]:
        with Libvmaf(None, [CAMBI]) as meter:
            yield cls(video, meter)

    def add(self, picture: Picture) -> None:
        quantisation, shape = self._video.quantisation, (self._video.format.height, self._video.format.width)
        luma = picture.requantised(quantisation).y
        planes = (luma if luma.shape == shape else bicubic(luma, shape, quantisation.bits),)
        self._meter.add(planes, planes, quantisation)
        self._frames.append(picture.index)

    def at(self, frames: Iterable[int]) -> tuple[float, ...]:
        by_frame = dict(zip(self._frames, self._meter.scores[CAMBI], strict=True))
        return tuple(by_frame[frame] for frame in frames)


def _frame_rows(files: Mapping[str, Scores]) -> Iterator[dict[str, object]]:
    for name, scores in files.items():
        series = scores.series.values()
        for at, frame in enumerate(scores.frames):
            values = (round(each[at], FRAME_DECIMALS) if each else None for each in series)
            row = name, frame, round(scores.times_s[at], FRAME_DECIMALS), scores.source_frames[at], *values
            yield dict(zip(FRAME_COLUMNS, row, strict=True))


def frames_json(files: Mapping[str, Scores]) -> str:
    return '{"frames": [\n' + ",\n".join(map(json.dumps, _frame_rows(files))) + "\n]}\n"


def frames_csv(files: Mapping[str, Scores]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, FRAME_COLUMNS)
    writer.writeheader()
    writer.writerows(row | {"file": as_text(str(row["file"]))} for row in _frame_rows(files))
    return text.getvalue()
