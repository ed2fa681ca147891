"""Shift by phase correlation (VQEG 1998, 4.2). Shifts are (x, y) in samples; right and down are positive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.media.picture import Floats, Plane
from core.results.result import Region

UPSAMPLING = 16
FINE_ROUNDS = 3


@dataclass(frozen=True)
class Weighting:
    bandwidth: float  # cycles a luma pixel; coding and interpolation spoil the phase of high frequencies
    whitening: float  # at 1, the note's, even frequencies that the squares lack count in full


WHOLE = Weighting(bandwidth=0.12, whitening=1)
FINE = Weighting(bandwidth=0.07, whitening=0.5)


@dataclass(frozen=True)
class WholeShift:
    x: int
    y: int
    height: float  # 1 for a perfect copy


def whole_shift(source: Floats | Plane, processed: Floats | Plane, window: Region) -> WholeShift:
    """Step 1."""
    phases = _phases(_spectrum(source[window.slices]), _spectrum(processed[window.slices]), (1, 1), WHOLE)
    surface = np.fft.fftshift(np.fft.ifft2(phases).real) * phases.size
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    return WholeShift(int(column) - window.width // 2, int(row) - window.height // 2, float(surface.max()))


def fine_shift(
    source: Floats, processed: Floats, window: Region, whole: WholeShift, subsampling: tuple[int, int] = (1, 1)
) -> tuple[float, float]:
    """Steps 2 and 3: the shift to a sixteenth of a luma pixel.

    Ideal upsampling only pads the spectrum with zeros, so the upsampled correlation is summed from the spectrum
    itself, and only within a sample of the whole-pixel peak. A Hamming window that stays put pulls the peak towards
    itself, so each round moves it to the last round's answer.
    """
    before, after = _spectrum(source[window.slices]), moved(processed, window, whole.x, whole.y)
    down, across = (np.linspace(-1, 1, 2 * UPSAMPLING * step + 1) for step in subsampling)
    to_rows = np.exp(2j * np.pi * np.outer(down, np.fft.fftfreq(window.height)))
    to_columns = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(window.width), across))
    x = y = 0.0
    for _ in range(FINE_ROUNDS):
        surface = (to_rows @ _phases(before, _spectrum(after, x, y), subsampling, FINE) @ to_columns).real
        row, column = np.unravel_index(surface.argmax(), surface.shape)
        x, y = float(across[column]), float(down[row])
    return whole.x + x, whole.y + y


def moved(plane: Floats | Plane, window: Region, x: int, y: int) -> Floats:
    """What a shift has carried out of the window. The picture's edge stands in for what lies beyond it."""
    rows = np.clip(np.arange(window.top, window.bottom) + y, 0, plane.shape[0] - 1)
    columns = np.clip(np.arange(window.left, window.right) + x, 0, plane.shape[1] - 1)
    return plane[np.ix_(rows, columns)].astype(float)


def _spectrum(samples: Floats | Plane, x: float = 0, y: float = 0) -> NDArray[np.complex128]:
    """Under a Hamming window that is moved by (x, y)."""
    weights = np.outer(_hamming(samples.shape[0], y), _hamming(samples.shape[1], x))
    return np.fft.fft2((samples - np.average(samples, weights=weights)) * weights)


def _hamming(length: int, shift: float) -> Floats:
    """It stops a sample short of each end, to leave room for the shift."""
    return np.asarray(np.interp(np.arange(length) - shift, np.arange(length), np.pad(np.hamming(length - 2), 1)))


def _phases(
    before: NDArray[np.complex128], after: NDArray[np.complex128], subsampling: tuple[int, int], weighting: Weighting
) -> NDArray[np.complex128]:
    """The phase difference at each frequency, weighted towards low frequencies. The weights sum to 1."""
    cross = after * before.conj()
    down, across = (np.fft.fftfreq(side) / step for side, step in zip(cross.shape, subsampling, strict=True))
    low_pass = np.exp(-(down[:, None] ** 2 + across**2) / weighting.bandwidth**2)
    phases = cross / (np.abs(cross) + 1e-9) ** weighting.whitening * low_pass
    return np.asarray(phases / (np.abs(phases).sum() + 1e-9))
