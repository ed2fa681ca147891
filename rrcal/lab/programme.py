"""An endless programme that never repeats: shots of a made-up skyline, with a wandering camera and moving things.

Its stereo sound never repeats either: each channel has its own run of breathy notes.
"""

from collections.abc import Iterator
from itertools import count
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from core.media.picture import NEUTRAL_CHROMA, Floats, Picture, Plane, VideoFormat
from core.media.samples import Samples

Planes = tuple[Plane, Plane, Plane]

SHOT_S = (2.0, 6.0)
SET_MARGIN = 0.3  # how much larger than the picture a set is
DARKEST, BRIGHTEST = 32, 212  # room for a link's gain before it clips
MOST_CHROMA = 45
BUILDINGS = 14
MOVERS = 5
CAMERA_SPEED, MOVER_SPEED = 0.35, 0.3  # shares of the room to move in, each second
SWERVE_S = 0.4  # how long a speed lasts
SUBPIXEL_BITS = 4

RATE = 48_000
CHANNELS = ("FL", "FR")
BLOCK = 1600  # samples
NOTE_BLOCKS = (4, 15)
PITCH_HZ = (300, 2400)
RESONANCE_OCTAVES = 0.15
RESONANCE_GAIN = 3.0  # any more, and a note is near enough to a tone that several delays fit it
ROLL_OFF_HZ = 2500
LEVEL_DB = (-30, -20)  # RMS at a note's start, of full scale: room for a link's gain before it clips
DECAY_S = 0.3


def programme(video: VideoFormat, seed: int | None = None) -> Iterator[Picture]:
    """Without a seed it is new each time, so that a restart does not show the same pictures again."""
    instants = _instants(video, np.random.default_rng(seed))
    for index in count():
        planes = next(instants)
        for rows in video.field_rows[1:]:
            for plane, later in zip(planes, next(instants), strict=True):
                plane[rows] = later[rows]
        yield Picture(*planes, float(index / video.rate), index, video)


def _instants(video: VideoFormat, random: np.random.Generator) -> Iterator[Planes]:
    while True:
        shot = _Shot(video.width, video.height, random)
        for _ in range(round(random.uniform(*SHOT_S) / video.instant_s)):
            yield shot.next(video.instant_s)


class _Shot:
    def __init__(self, width: int, height: int, random: np.random.Generator) -> None:
        self._random = random
        self._size = np.array([width, height])
        self._set = _build_set(_with_margin(width), _with_margin(height), random)
        self._colours = [_colour(random) for _ in range(MOVERS)]
        self._radii = random.uniform(0.03, 0.1, MOVERS) * height
        # The first row is the camera. Places run from 0 to 1 across the room that each has to move in.
        self._usual_speed = np.array([CAMERA_SPEED * random.uniform(0.2, 1), *[MOVER_SPEED] * MOVERS])[:, None]
        self._places = random.random((1 + MOVERS, 2))
        self._speeds = random.normal(size=self._places.shape) * self._usual_speed

    def next(self, step_s: float) -> Planes:
        kept = np.exp(-step_s / SWERVE_S)
        push = self._random.normal(size=self._speeds.shape) * self._usual_speed
        self._speeds = kept * self._speeds + np.sqrt(1 - kept**2) * push
        self._places += self._speeds * step_s
        camera, *movers = np.abs((self._places + 1) % 2 - 1)  # bouncing off the edges
        y, cb, cr = (self._view(number, camera, movers) for number in range(3))
        return y, cb, cr

    def _view(self, number: int, camera: Floats, movers: list[Floats]) -> Plane:
        thinning = 2 if number else 1
        size = -(-self._size // thinning)
        x, y = (size - 1) / 2 + camera * (self._set[number].shape[::-1] - size)
        plane = cv2.getRectSubPix(self._set[number], (int(size[0]), int(size[1])), (x, y))
        for place, radius, colour in zip(movers, self._radii, self._colours, strict=True):
            x, y, fine_radius = (int(value * 2**SUBPIXEL_BITS) for value in (*place * size, radius / thinning))
            cv2.circle(plane, (x, y), fine_radius, (colour[number],), cv2.FILLED, cv2.LINE_AA, SUBPIXEL_BITS)
        return cast(Plane, plane)


def _with_margin(side: int) -> int:
    return 2 * round(side * (1 + SET_MARGIN) / 2)


def _colour(random: np.random.Generator) -> Floats:
    return np.array([random.uniform(DARKEST, BRIGHTEST), *NEUTRAL_CHROMA + random.uniform(-1, 1, 2) * MOST_CHROMA])


def _build_set(width: int, height: int, random: np.random.Generator) -> Planes:
    """A smooth sky, rough ground, and buildings with flat walls and sharp windows."""
    horizon = int(height * random.uniform(0.45, 0.65))
    sky = np.linspace(_colour(random), _colour(random), horizon).astype(np.uint8)
    ground = np.tile(_colour(random).astype(np.uint8), (height - horizon, 1))
    canvas = cv2.resize(np.vstack([sky, ground])[:, None], (width, height), interpolation=cv2.INTER_NEAREST)
    for _ in range(BUILDINGS):
        left, across, up = (
            int(side) for side in random.uniform((0, 0.04, 0.1), (1, 0.13, 0.4)) * (width, width, height)
        )
        wall, window = _colour(random).tolist(), _colour(random).tolist()
        cv2.rectangle(canvas, (left, horizon - up), (left + across, horizon), wall, cv2.FILLED)
        for x, y in (random.uniform(0.05, 0.8, (6, 2)) * (across, up) + (left, horizon - up)).astype(int).tolist():
            cv2.rectangle(canvas, (x, y), (x + across // 7, y + up // 9), window, cv2.FILLED)
    y, cb, cr = cv2.split(canvas)
    y[horizon:] = np.clip(y[horizon:] + _texture(width, height - horizon, random), DARKEST, BRIGHTEST)
    cb, cr = (cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for plane in (cb, cr))
    return cast(Planes, (cv2.GaussianBlur(y, (3, 3), 0.6), cb, cr))


def _texture(width: int, height: int, random: np.random.Generator) -> Floats:
    """Noise at several scales, the coarser the stronger, as in nature."""
    texture: Floats = np.zeros((1, 1), np.float32)
    for cells, strength in ((8, 16), (24, 11), (70, 8), (200, 6)):
        texture = cast(Floats, cv2.resize(texture, (cells, cells // 2), interpolation=cv2.INTER_CUBIC))
        texture += strength * random.standard_normal(texture.shape, np.float32)
    return cast(Floats, cv2.resize(texture, (width, height), interpolation=cv2.INTER_LINEAR))


def soundtrack(seed: int | None = None) -> Iterator[Samples]:
    """Without a seed it is new each time."""
    voices = [_voice(random) for random in np.random.default_rng(seed).spawn(len(CHANNELS))]
    for index in count():
        yield Samples(np.stack([next(voice) for voice in voices]), RATE, index * BLOCK / RATE, CHANNELS)


def _voice(random: np.random.Generator) -> Iterator[NDArray[np.float32]]:
    while True:
        yield from _note(BLOCK * int(random.integers(*NOTE_BLOCKS)), random).reshape(-1, BLOCK)


def _note(length: int, random: np.random.Generator) -> NDArray[np.float32]:
    """Noise with one resonance, struck and dying away."""
    hertz = np.fft.rfftfreq(length, 1 / RATE)[1:]
    octaves_off = np.log2(hertz) - random.uniform(*np.log2(PITCH_HZ))
    resonance = RESONANCE_GAIN * np.exp(-((octaves_off / RESONANCE_OCTAVES) ** 2))
    spectrum = (1 + resonance) / (1 + (hertz / ROLL_OFF_HZ) ** 2) * np.exp(2j * np.pi * random.random(len(hertz)))
    noise = np.fft.irfft(np.r_[0, spectrum], length)
    level = 10 ** (random.uniform(*LEVEL_DB) / 20) * np.exp(-np.arange(length) / (DECAY_S * RATE))
    note: NDArray[np.float32] = (noise / noise.std() * level).astype(np.float32)
    return note
