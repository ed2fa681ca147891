"""The frames that scored worst, each beside its source."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from html import escape
from itertools import takewhile

import cv2
import numpy as np
from av.video.reformatter import ColorRange

from core.choices import Matrix
from core.full_reference.pairing import FramePair, Planes
from core.media.picture import Picture, Plane, VideoFormat
from rrcal.file_tools.align import Aligned
from rrcal.file_tools.report.differences import image
from rrcal.file_tools.wording import frame_words
from video_io.decode.planes import EXACT, MAX_SD_HEIGHT, SWSCALE_MATRICES
from video_io.encode.video import frame_from

WORST_FRAMES = 3
DETAIL_ROWS, DETAIL_COLUMNS = 270, 480  # about as the page shows a picture
NEAR_FRAMES = 2  # a reframed picture is woven from its neighbours' fields


def worst_frames(aligned: Aligned) -> str:
    scores, parts = aligned.after, []
    worst = scores.worst(WORST_FRAMES) if scores.frames else []
    pairs = _pairs_at(aligned, [scores.frames[at] for at in worst])
    for at in worst:
        if pair := pairs.get(scores.frames[at]):
            figures = "".join(_figures(pair, aligned.videos.formats))
            parts.append(f'<h4>{escape(frame_words(scores, at))}</h4><div class="pair">{figures}</div>')
    return "".join(parts)


def _pairs_at(aligned: Aligned, frames: Collection[int]) -> dict[int, FramePair]:
    """Scores are known only once all frames have passed, so these are read again."""
    if (correction := aligned.correction) is None:
        return {}

    def near(picture: Picture) -> Sequence[int | None]:
        wanted = any(abs(picture.index - frame) <= NEAR_FRAMES for frame in frames)
        return correction.shown(picture) if wanted else (None,)

    pairs = aligned.videos.corrected(replace(correction, shown=near))
    return {
        pair.index: pair for pair in takewhile(lambda pair: pair.index <= max(frames), pairs) if pair.index in frames
    }


def _figures(pair: FramePair, formats: tuple[VideoFormat, VideoFormat]) -> list[str]:
    known = (format.matrix for format in formats if format.matrix is not Matrix.UNKNOWN)
    matrix = next(known, Matrix.BT709 if formats[0].height > MAX_SD_HEIGHT else Matrix.BT601)
    source, processed = (_in_colour(planes, pair, matrix) for planes in (pair.source, pair.processed))
    small = source.shape[1] <= DETAIL_COLUMNS
    figures = [
        image(f"Source frame {pair.source_index}", source, lossless=small),
        image(f"Processed frame {pair.index}", processed, lossless=small),
    ]
    if not small:  # the page shrinks its faults away
        rows, columns = _most_different(pair)
        where = f"detail at {columns.start}, {rows.start}"
        figures += [
            image(f"Source, {where}", source[rows, columns], lossless=True),
            image(f"Processed, {where}", processed[rows, columns], lossless=True),
        ]
    return figures


def _in_colour(planes: Planes, pair: FramePair, matrix: Matrix) -> Plane:
    frame = frame_from(planes, pair.quantisation)
    shown = frame.reformat(
        format="bgr24",
        src_colorspace=SWSCALE_MATRICES[matrix],
        src_color_range=frame.color_range,
        dst_color_range=ColorRange.JPEG,
        interpolation=EXACT,
        threads=1,
    )
    return np.asarray(shown.to_ndarray(), np.uint8)


def _most_different(pair: FramePair) -> tuple[slice, slice]:
    errors = np.square(cv2.absdiff(pair.source[0], pair.processed[0]), dtype=np.float32)
    rows, columns = min(DETAIL_ROWS, errors.shape[0]), DETAIL_COLUMNS
    means = cv2.blur(errors, (columns, rows), anchor=(0, 0))  # of the window whose corner is at each pixel
    inside = means[: errors.shape[0] - rows + 1, : errors.shape[1] - columns + 1]
    top, left = map(int, np.unravel_index(inside.argmax(), inside.shape))
    return slice(top, top + rows), slice(left, left + columns)
