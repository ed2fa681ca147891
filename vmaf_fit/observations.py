"""What the two agents would see of each scored link, by the product's own code."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from zlib import crc32

import av
import cv2
import numpy as np

from core.choices import Scan
from core.features.details import PROBES, DetailPlaces, FrameDetails, detail_places, detail_values, take_details
from core.features.layout import layout_of
from core.features.working import working_luma
from core.history.aim import Aim
from core.history.sites import SitePatches
from core.media.picture import Floats, Picture, VideoFormat
from core.precise.quality.vmaf.reading import HeldLuma, read_details
from core.precise.quality.vmaf.sampling import lesser_motion, working_spacing
from video_io.decode.planes import view
from vmaf_fit.recipes import FRAMES
from vmaf_fit.teacher import SCORED, Excerpt

DRAWS = 16  # each scored frame stands for this many, with other seeds


@dataclass(frozen=True)
class Observed:
    """One link. Draws take the scored frames in turn."""

    content: str
    codec: str
    size: str  # of the source
    scores: Floats  # by scored frame: libvmaf's elementary features, and then VMAF
    spacing: float
    motion: Floats  # by draw
    sent: Floats  # by draw and probe
    seen: Floats


def observe(excerpt: Excerpt) -> list[Observed]:
    source = _pictures(excerpt.path, excerpt.recipe.interlaced)
    if len(source) < FRAMES:  # the file ended
        return []
    aim, probes = Aim.straight(source[0].format), np.arange(len(PROBES))
    ti2 = np.array([0, *(cv2.norm(a.y, b.y) for a, b in pairwise(source))])
    details: list[FrameDetails] = []
    places: list[DetailPlaces] = []
    for draw in range(DRAWS * len(SCORED)):
        frame, index = SCORED[draw % len(SCORED)], crc32(excerpt.path.parent.name.encode()) + draw
        details.append(take_details(source[frame], source[frame - 1].y, frame, index))
        places.append(detail_places(aim.source, index, probes, details[-1].choices))
    # libvmaf has no frame before the first that it scores.
    motion = np.array([lesser_motion(each, ti2) * (each.frame != SCORED[0]) for each in details])
    sent, observed = detail_values(np.array([each.codes for each in details])), []
    for link in excerpt.links:
        output, seen = _pictures(link.path, excerpt.recipe.interlaced), np.empty_like(sent)
        for turn, frame in enumerate(SCORED):
            picture, own = output[frame], DetailPlaces(*np.hstack(places[turn :: len(SCORED)]))
            large = layout_of(picture.format).factor_x > 1
            kept = working_luma(picture), SitePatches.of(picture.y, aim) if large else None
            shown = [HeldLuma(picture.format, *kept, rows) for rows in picture.format.field_rows]
            seen[turn :: len(SCORED)] = read_details(shown, aim, np.tile(probes, DRAWS), own).reshape(DRAWS, -1)
        spacing = working_spacing(aim.source, output[0].format)
        size = f"{aim.source.height:4}{'i' if aim.source.interlaced else 'p'}"
        labels = excerpt.content, link.recipe.codings[-1].split()[1], size
        observed.append(Observed(*labels, np.array(link.scores), spacing, motion, sent, seen))
    return observed


def _pictures(path: Path, interlaced: bool) -> list[Picture]:
    with av.open(str(path)) as file:
        file.streams.video[0].thread_count = 1
        lumas = [view(frame.planes[0]) for frame in islice(file.decode(video=0), FRAMES)]
    scan = Scan.TOP_FIRST if interlaced else Scan.PROGRESSIVE
    return [Picture(y, None, None, 0.0, 0, VideoFormat(y.shape[1], y.shape[0], Fraction(25), scan)) for y in lumas]
