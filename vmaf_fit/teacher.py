"""Short excerpts through real encoders, scored by libvmaf. All of it is kept, so new features need no new coding."""

import json
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from random import Random

import av
import imageio_ffmpeg

from core.errors import InputError
from vmaf_fit.recipes import FRAMES, Footage, LinkRecipe, SourceRecipe, draw_link, draw_source

SUFFIXES = (".mp4", ".mkv", ".webm", ".avi", ".mov", ".ts", ".y4m", ".3gp")
LINKS = 6  # for each excerpt
SCORED = range(3, FRAMES, 5)  # an encoder's first frames are better than its usual
ELEMENTARY = ("adm2", "vif_scale0", "vif_scale1", "vif_scale2", "vif_scale3", "motion2")


@dataclass(frozen=True)
class ScoredLink:
    path: Path
    recipe: LinkRecipe
    scores: list[list[float]]  # by scored frame: the elementary features, and then VMAF


@dataclass(frozen=True)
class Excerpt:
    content: str
    path: Path
    recipe: SourceRecipe
    links: list[ScoredLink]


def footage_in(places: list[Path]) -> list[Footage]:
    """Each place is a video, or a folder of them."""
    found = []
    for place in places:
        for path in sorted(p for p in place.iterdir() if p.suffix in SUFFIXES) if place.is_dir() else [place]:
            try:
                with av.open(str(path)) as file:
                    video = file.streams.video[0]
                    found.append(Footage(path, video.width, video.height, (file.duration or 0) / av.time_base))
            except (av.FFmpegError, IndexError) as error:
                raise InputError(f"{path} cannot be read as video: {error}") from None
    return found


def make_excerpt(footage: Footage, number: int, cache: Path) -> Excerpt:
    """The same file and number always give the same one."""
    random, folder = Random(f"{footage.path.name} {number}"), cache / f"{footage.path.stem}-{number}"
    recipe, path = draw_source(footage, random, number), folder / "source.y4m"
    links = [draw_link(recipe, random) for _ in range(LINKS)]
    _claim(folder, repr((recipe, links)))
    if not path.exists():
        cut = ["-ss", f"{recipe.start_s:.2f}", "-i", str(footage.path.resolve()), "-an", "-vf", recipe.filters]
        cut += ["-r", "25", "-frames:v", str(FRAMES)]
        if recipe.coding:
            _ffmpeg(folder, *cut, *recipe.coding.split(), "-threads", "1", "coded.mkv")
            cut = ["-i", "coded.mkv"]
        _ffmpeg(folder, *cut, "part.y4m")
        (folder / "part.y4m").rename(path)
    scored = [_scored(path, recipe, link, str(turn)) for turn, link in enumerate(links)]
    return Excerpt(footage.path.stem, path, recipe, scored)


def _claim(folder: Path, recipes: str) -> None:
    """What was made by other recipes is made again."""
    note = folder / "recipes.txt"
    if note.exists() and note.read_text() != recipes:
        shutil.rmtree(folder)
    folder.mkdir(parents=True, exist_ok=True)
    note.write_text(recipes)


def _scored(source: Path, video: SourceRecipe, link: LinkRecipe, name: str) -> ScoredLink:
    folder, log = source.parent, source.with_name(f"{name}.json")
    coded = [f"{name}-{generation}.mkv" for generation in range(len(link.codings))]
    if not log.exists():
        given = ["-i", source.name, "-vf", link.filters]
        for coding, output in zip(link.codings, coded, strict=True):
            _ffmpeg(folder, *given, *coding.split(), "-threads", "1", output)
            given = ["-i", output]
        late = f"trim=start_frame={SCORED.start},settb=1,setpts=N"
        graph = f"[0:v]{late},scale={video.width}:{video.height}:flags=bicubic[a];[1:v]{late}[b];"
        graph += f"[a][b]libvmaf=n_subsample={SCORED.step}:log_fmt=json:log_path=part.json"
        _ffmpeg(folder, *given, "-i", source.name, "-lavfi", graph, "-f", "null", "-")
        (folder / "part.json").rename(log)
    frames = (frame["metrics"] for frame in json.loads(log.read_text())["frames"])
    scores = [[*(frame[f"integer_{feature}"] for feature in ELEMENTARY), frame["vmaf"]] for frame in frames]
    return ScoredLink(folder / coded[-1], link, scores)


def _ffmpeg(folder: Path, *arguments: str) -> None:
    alone = "-filter_threads", "1", "-filter_complex_threads", "1", "-threads", "1"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y", *alone, *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if run.returncode:
        raise InputError(f"ffmpeg failed in {folder}: {run.stderr.strip()[-400:]}")
