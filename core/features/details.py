"""A few band-pass details of a few frames, at the source's full size, from which VMAF is estimated.

VMAF asks, by ADM and by VIF, how much of the source's detail is kept at four scales. A *detail* here is a derivative
of a Gaussian at one place. That is smooth, so a destination can take it from a picture of any size or shift. ADM cubes
its coefficients, so the strongest decide it, and its *probes* send the strongest of many seeded places.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.features.psnr_pixels import spread_evenly
from core.features.random_pixels import GOLDEN, mix, pixel_positions
from core.media.picture import Floats, Ints, Picture, Plane, VideoFormat

FRAMES_PER_SECOND = 5
SIGMAS, REACHES = (0.7, 1.4, 2.8, 5.6), (2, 4, 9, 18)  # by scale, in pixels
SITES = 512
LONGEST_WITH_TWO_FINE_SCALES = 2048
MAX_CHOICES = 64
CODE_BITS, CODES_PER_UNIT, KNEE = 8, 22, 0.8  # the steps are even under the knee, and 4.5 % apart over it
MOTION_BITS, MOTION_CODES_PER_ROOT = 7, 16
MOTION_PLACES = 512
_MOTION_BLUR = np.array([0.054, 0.244, 0.404, 0.244, 0.054], np.float32)  # libvmaf's


class DetailProbe(NamedTuple):
    scale: int
    down: int  # the order of the derivative
    across: int
    choice_bits: int
    central: bool  # ADM leaves out a tenth of the picture at each edge, and VIF does not


# ADM's wavelet answers to curvature, and VIF's local variance is mostly slope.
CURVATURES = tuple(DetailProbe(scale, *orders, 6, True) for scale in range(4) for orders in ((2, 0), (0, 2)))
SLOPES = tuple(DetailProbe(scale, *orders, 0, False) for scale in range(1, 4) for orders in ((1, 0), (0, 1)))
PROBES = CURVATURES + SLOPES
SCALES, DOWN, ACROSS, CHOICE_BITS, CENTRAL = np.array(PROBES).T
_COUNTS = 1 << CHOICE_BITS
_PROBE_OF, _FIRST = np.repeat(np.arange(len(PROBES)), _COUNTS), np.cumsum(_COUNTS) - _COUNTS  # of all the candidates


@dataclass(frozen=True)
class FrameDetails:
    frame: int  # its place in the batch
    motion: float  # VMAF's: the mean size of the blurred change from the frame before
    choices: Ints  # by probe: which of its candidates
    codes: Ints  # by probe, signed


class DetailPlaces(NamedTuple):
    rows: Ints
    columns: Ints
    sites: Ints  # -1 at a coarse scale


def gives_details(video: VideoFormat, frame_index: int) -> bool:
    """By the golden ratio, so that they fall evenly in time and on every phase of an encoder's pattern of frames."""
    return frame_index * GOLDEN % 2**32 < FRAMES_PER_SECOND * video.frame_s * 2**32


def fine_scales(video: VideoFormat) -> int:
    """How many lie only at the sites, since a destination's working picture may be too coarse to hold them."""
    return 2 if max(video.width, video.height) <= LONGEST_WITH_TWO_FINE_SCALES else 3


def site_places(video: VideoFormat) -> tuple[Ints, Ints]:
    return _spread(video, np.arange(1, SITES + 1), np.ones(SITES, bool))


def detail_places(video: VideoFormat, frame_index: int, probes: Ints, choices: Ints) -> DetailPlaces:
    base = mix(np.array([frame_index & 0xFFFFFFFF], np.uint64))
    draws = mix((base + (probes * MAX_CHOICES + choices + 1).astype(np.uint64) * GOLDEN) & 0xFFFFFFFF).astype(np.int64)
    fine = SCALES[probes] < fine_scales(video)
    numbers = np.where(fine, draws % SITES + 1, draws >> 8)
    return DetailPlaces(*_spread(video, numbers, fine | (CENTRAL[probes] > 0)), np.where(fine, numbers - 1, -1))


def _spread(video: VideoFormat, numbers: Ints, central: Ints) -> tuple[Ints, Ints]:
    top, left = (np.maximum(central * (side // 10), max(REACHES)) for side in (video.height, video.width))
    rows, columns = spread_evenly(numbers, video.height - 2 * top, video.width - 2 * left)
    return top + rows, left + columns


@lru_cache
def taps(scale: int) -> Floats:
    """By the order of the derivative. The positive taps of each sum to 1, and a derivative's sum to 0."""
    x = np.arange(-REACHES[scale], REACHES[scale] + 1)
    bell = np.exp(-(x**2) / (2 * SIGMAS[scale] ** 2))
    kernels = np.array([bell, x * bell, (x**2 @ bell / bell.sum() - x**2) * bell])
    return np.asarray(kernels / np.maximum(kernels, 0).sum(axis=1, keepdims=True), np.float32)


def filtered(plane: Plane, tops: Ints, lefts: Ints, down: Floats, across: Floats) -> Floats:
    """Each patch of a plane under its own weights."""
    patches = sliding_window_view(plane, (down.shape[1], across.shape[1]))[tops, lefts]
    return np.asarray((down[:, None] @ patches.astype(np.float32) @ across[:, :, None]).ravel())


def detail_codes(details: Floats) -> Floats:
    return np.asarray(np.rint(np.arcsinh(details / KNEE) * CODES_PER_UNIT).clip(-127, 127))


def detail_values(codes: Floats | Ints) -> Floats:
    return np.asarray(KNEE * np.sinh(codes / CODES_PER_UNIT))


def take_details(picture: Picture, before: Plane, frame: int, frame_index: int) -> FrameDetails:
    """`before` is the luma of the frame before."""
    candidates = np.arange(len(_PROBE_OF))
    rows, columns, _ = detail_places(picture.format, frame_index, _PROBE_OF, candidates - _FIRST[_PROBE_OF])
    details = np.empty(len(candidates))
    for scale, reach in enumerate(REACHES):
        own = SCALES[_PROBE_OF] == scale
        down, across = (taps(scale)[orders[_PROBE_OF[own]]] for orders in (DOWN, ACROSS))
        details[own] = filtered(picture.y, rows[own] - reach, columns[own] - reach, down, across)
    strongest = np.lexsort((-np.abs(details), _PROBE_OF))[_FIRST]
    codes = detail_codes(details[strongest]).astype(np.int8)
    return FrameDetails(frame, _motion(picture.y, before, frame_index), (strongest - _FIRST).astype(np.int8), codes)


def _motion(luma: Plane, before: Plane, frame_index: int) -> float:
    side = len(_MOTION_BLUR)
    tops, lefts = pixel_positions(0, frame_index, MOTION_PLACES, luma.shape[0] - side + 1, luma.shape[1] - side + 1)
    now, then = (sliding_window_view(each, (side, side))[tops, lefts].reshape(len(tops), -1) for each in (luma, before))
    change = np.subtract(now, then, dtype=np.float32) @ np.outer(_MOTION_BLUR, _MOTION_BLUR).ravel()
    return math.fsum(np.abs(change)) / MOTION_PLACES
