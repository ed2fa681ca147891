"""Sources and links drawn at random, as FFmpeg's arguments. Few files have to stand for all pictures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import TypeVar

Choice = TypeVar("Choice")

FRAMES = 15
# By width, height and whether it is interlaced: how often it is drawn.
FORMATS = {
    (176, 144, False): 5,
    (352, 288, False): 10,
    (640, 272, False): 7,
    (640, 360, False): 14,
    (640, 480, False): 5,
    (768, 432, False): 16,
    (960, 540, False): 6,
    (720, 480, True): 4,
    (720, 576, True): 3,
    (1280, 720, False): 20,
    (1920, 1080, False): 7,
    (1920, 1080, True): 1.2,
    (3840, 2160, False): 0.8,
}
RESIZES = {1: 56, 1.5: 2, 0.85: 2, 0.75: 5, 2 / 3: 9, 1 / 2: 13, 0.4: 2, 1 / 3: 9, 1 / 4: 2}
SCALERS = {"bicubic": 6, "lanczos": 2, "bilinear": 1, "area": 1}
MIN_SIDE = 64
CHEAP_AREA = 640 * 360
ROUND = 8


@dataclass(frozen=True)
class Footage:
    path: Path
    width: int
    height: int
    duration_s: float


@dataclass(frozen=True)
class SourceRecipe:
    start_s: float
    width: int
    height: int
    interlaced: bool
    filters: str
    coding: str | None  # what the source itself has been through


@dataclass(frozen=True)
class LinkRecipe:
    filters: str
    codings: tuple[str, ...]  # one for each generation


def draw_source(footage: Footage, random: Random, number: int) -> SourceRecipe:
    """A file's excerpts come in rounds: of any size; mostly small, which is cheap to code; faint; and marked too."""
    thrifty, faint, marked = (number // ROUND % 4 > each for each in range(3))
    formats = {each: often / max(each[0] * each[1] / CHEAP_AREA, 1) ** 1.5 for each, often in FORMATS.items()}
    width, height, interlaced = _drawn(formats if thrifty else FORMATS, random)
    pace = _drawn({"null": 7, "framestep=2": 1, "loop=loop=8:size=1:start=2": 1, "loop=loop=-1:size=1": 0.6}, random)
    bars = 0 if interlaced or random.random() > 0.1 else 2 * round(height * random.uniform(0.03, 0.07))
    filters = [pace, "settb=1/25,setpts=N,format=yuv420p", _framed(footage, width, height - 2 * bars, random)]
    if faint:
        filters += [_faint(random), *_marks(random)] if marked else [_faint(random)]
    elif random.random() < 0.4:
        filters.append(f"eq=contrast={_between(0.4, 1.5, random):.2f}:gamma={_between(0.7, 1.4, random):.2f}")
    looks = {
        "null": 14,
        f"noise=c0s={random.randint(2, 12)}:c0f=t": 3,
        f"unsharp=5:5:{random.uniform(0.4, 1.5):.2f}": 2,
        f"gblur=sigma={random.uniform(0.6, 2):.2f}": 1,
        f"drawgrid=w={random.randint(90, 300)}:h={random.randint(70, 200)}:t={random.randint(1, 4)}:c=white@0.7": 1,
    }
    filters += [_drawn(looks, random), f"pad={width}:{height}:0:{bars},setsar=1"]
    if interlaced:
        filters.append(f"interlace=lowpass={random.randint(0, 1)},settb=1/25,setpts=N")
    coding = _x264(random.uniform(17, 28), interlaced) if random.random() < 0.3 else None
    start_s = random.uniform(0, max(footage.duration_s - 3, 0))
    return SourceRecipe(start_s, width, height, interlaced, ",".join(filters), coding)


def draw_link(source: SourceRecipe, random: Random) -> LinkRecipe:
    strength = _between(0.4, 2, random)
    treatments = {
        "null": 64,
        f"hqdn3d={8 * strength:.1f}:6:{12 * strength:.1f}:9": 13,
        f"unsharp=5:5:{0.6 * strength:.2f}": 9,
        f"noise=c0s={round(7 * strength)}:c0f=t": 6,
        f"gblur=sigma={strength:.2f}": 4,
        f"bilateral=sigmaS={2 * strength:.1f}:sigmaR=0.05": 2,
        "tmix=frames=2:weights='1 4'": 2,
    }
    factor = max(_drawn(RESIZES, random), MIN_SIDE / source.height)
    width, height = _even(source.width * factor), source.height if source.interlaced else _even(source.height * factor)
    filters = f"{_drawn(treatments, random)},scale={width}:{height}:flags={_drawn(SCALERS, random)},setsar=1"
    generations = 2 if random.random() < 0.1 else 1
    return LinkRecipe(filters, tuple(_coding(source.interlaced, random) for _ in range(generations)))


def _framed(footage: Footage, width: int, height: int, random: Random) -> str:
    """A part of the picture at some zoom. Mirrored copies fill a large frame, so that it has detail at every pixel."""
    whole = max(width / footage.width, height / footage.height)
    zooms = {whole: 4, _between(min(whole, 0.6), max(whole, 1.3), random): 3}
    zoom = max(_drawn(zooms | {1: 3}, random), whole / 4)
    across, down = _even(footage.width * zoom + 1), _even(footage.height * zoom + 1)
    filters = f"scale={across}:{down}" if zoom != 1 else f"crop={footage.width // 2 * 2}:{footage.height // 2 * 2}"
    if zoom == 1:
        across, down = footage.width // 2 * 2, footage.height // 2 * 2
    for axis, have, wanted in (("h", across, width), ("v", down, height)):
        for turn in range(max(math.ceil(math.log2(wanted / have)), 0)):
            a, b, c = (f"[{axis}{turn}{name}]" for name in "abc")
            filters += f",split{a}{b};{b}{axis}flip{c};{a}{c}{axis}stack"
    # On the grid of the file's own blocks, or off it.
    grid = _drawn({16: 1, 2: 1}, random)
    left, top = (f"trunc((i{side}-o{side})*{random.random():.3f}/{grid})*{grid}" for side in "wh")
    return f"{filters},crop={width}:{height}:{left}:{top}"


def _faint(random: Random) -> str:
    """As fog, a night scene, a wall or a road: little contrast, or fine texture with no large shapes."""
    dull = f"eq=contrast={_between(0.08, 0.5, random):.2f}:brightness={random.uniform(-0.3, 0.2):.2f}"
    texture = f"split[a][b];[b]gblur=sigma={_between(1.5, 8, random):.1f}[c];[a][c]blend=all_mode=grainextract"
    texture += f",eq=contrast={_between(0.3, 1.5, random):.2f}"
    rough = f"{dull},noise=c0s={random.randint(3, 14)},gblur=sigma={random.uniform(0.5, 1.2):.2f}"
    return _drawn({dull: 1, texture: 1, rough: 1}, random)


def _marks(random: Random) -> list[str]:
    """As stars, litter or the lines of a diagram: a few sharp things, which most samples of the picture miss."""
    longest, marks = _between(3, 60, random), []
    for _ in range(round(_between(3, 120, random))):
        sides = random.sample([round(_between(1, longest, random)), random.randint(1, 4)], 2)
        place = f"x=iw*{random.random():.3f}:y=ih*{random.random():.3f}:w={sides[0]}:h={sides[1]}"
        marks.append(f"drawbox={place}:t=fill:c={random.choice(('white', 'black'))}@{random.uniform(0.2, 1):.2f}")
    return [*marks, f"gblur=sigma={random.uniform(0.3, 1):.2f}"]


def _coding(interlaced: bool, random: Random) -> str:
    loss = random.betavariate(1.4, 1.6)
    fields = " -flags +ilme+ildct" * interlaced
    preset = _drawn({"veryfast": 7, "ultrafast": 1, "medium": 1}, random)
    codings = {
        _x264(16 + 28 * loss, interlaced, preset): 46,
        f"-c:v mpeg2video -q:v {2 + 26 * loss:.0f} -bf {random.choice((0, 0, 2))}{fields}": 40 if interlaced else 14,
        f"-c:v mpeg4 -q:v {2 + 24 * loss:.0f}{fields}": 2,
        "-c:v ffvhuff": 3,
    }
    if not interlaced:
        x265 = "-x265-params log-level=none:pools=none:frame-threads=1"
        vp9 = "-deadline realtime -cpu-used 7 -b:v 0"
        codings |= {
            f"-c:v libx265 -preset ultrafast -crf {18 + 26 * loss:.1f} {x265}": 14,
            f"-c:v libvpx-vp9 {vp9} -crf {22 + 41 * loss:.0f}": 9,
            f"-c:v libsvtav1 -preset 11 -crf {25 + 38 * loss:.0f} -svtav1-params lp=1": 4,
            f"-c:v libaom-av1 -usage realtime -cpu-used 8 -b:v 0 -crf {25 + 38 * loss:.0f}": 4,
        }
    return _drawn(codings, random)


def _x264(crf: float, interlaced: bool, preset: str = "veryfast") -> str:
    return f"-c:v libx264 -preset {preset} -crf {crf:.1f}" + " -flags +ilme+ildct" * interlaced


def _drawn(weights: Mapping[Choice, float], random: Random) -> Choice:
    return random.choices(list(weights), list(weights.values()))[0]


def _between(low: float, high: float, random: Random) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _even(length: float) -> int:
    return 2 * round(length / 2)
