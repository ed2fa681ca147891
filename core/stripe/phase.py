"""Shift by phase correlation (VQEG 1998, 4.2). Shifts are (x, y) in samples; right and down are positive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.picture import Floats, Plane
from core.result import Region

UPSAMPLING = 16
BANDWIDTH = 0.12  # cycles a luma pixel; above this, coding leaves more noise than stripe


@dataclass(frozen=True)
class Peak:
    x: int
    y: int
    height: float  # 1 for a perfect copy


def whole_shift(source: Floats | Plane, processed: Floats | Plane, window: Region) -> Peak:
    """Step 1."""
    spectrum = _cross_phase(source[window.slices], processed[window.slices], (1, 1))
    surface = np.fft.fftshift(np.fft.ifft2(spectrum).real) * spectrum.size
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    return Peak(int(column) - window.width // 2, int(row) - window.height // 2, float(surface.max()))


def fine_shift(
    source: Floats, processed: Floats, window: Region, whole: Peak, subsampling: tuple[int, int] = (1, 1)
) -> tuple[float, float]:
    """Steps 2 and 3: the shift to a sixteenth of a sample.

    Ideal upsampling only pads the spectrum with zeros, so the upsampled correlation is summed from the spectrum
    itself, and only within a sample of the whole-pixel peak.
    """
    spectrum = _cross_phase(source[window.slices], moved(processed, window, whole.x, whole.y), subsampling)
    offsets = np.arange(-UPSAMPLING, UPSAMPLING + 1) / UPSAMPLING
    down, across = (np.exp(2j * np.pi * np.outer(offsets, np.fft.fftfreq(side))) for side in spectrum.shape)
    surface = (down @ spectrum @ across.T).real
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    return whole.x + float(offsets[column]), whole.y + float(offsets[row])


def moved(plane: Floats | Plane, window: Region, x: int, y: int) -> Floats:
    """What a shift has carried out of the window. The picture's edge stands in for what lies beyond it."""
    rows = np.clip(np.arange(window.top, window.bottom) + y, 0, plane.shape[0] - 1)
    columns = np.clip(np.arange(window.left, window.right) + x, 0, plane.shape[1] - 1)
    return plane[np.ix_(rows, columns)].astype(float)


def _cross_phase(
    source: Floats | Plane, processed: Floats | Plane, subsampling: tuple[int, int]
) -> NDArray[np.complex128]:
    """The phase difference at each frequency, weighted towards low frequencies. The weights sum to 1."""
    hamming = np.outer(*(np.hamming(side) for side in source.shape))
    before, after = (np.fft.fft2((w - np.average(w, weights=hamming)) * hamming) for w in (source, processed))
    cross = after * before.conj()
    down, across = (np.fft.fftfreq(side) / step for side, step in zip(source.shape, subsampling, strict=True))
    weights = np.exp(-(down[:, None] ** 2 + across**2) / BANDWIDTH**2)
    return np.asarray(cross / (np.abs(cross) + 1e-9) * weights / weights.sum())
