"""The programme, and what each link makes of it. All is encoded once, so that a run only paces packets."""

import hashlib
import subprocess
import wave
from dataclasses import dataclass

import av
import numpy as np

from scorecard.judging import ffmpeg
from tests.support.agents import ROOT

WIDTH, HEIGHT, RATE, SAMPLE_RATE = 352, 288, 25, 48_000
OTHER_SIZE = "320:256"
WHOLE_S = 3  # holds whole groups of pictures and whole MP2 frames, so that the loop has no seam
SHORTEST_LOOP_S = 130  # over the 120 s that a link searches, so that only one delay fits
BORDER = 16
CODING = f"-c:v libx264 -preset veryfast -bf 0 -g {RATE} -sc_threshold 0 -c:a mp2 -pes_payload_size 0 -muxdelay 0"
PCM = f"-f s16le -ar {SAMPLE_RATE} -ac 2"


@dataclass(frozen=True)
class BenchLink:
    name: str
    transport: str
    delay_ms: int
    lip_sync_ms: float
    scaled: tuple[int, int]
    shift: tuple[int, int]  # the cut must fall on an even pixel, so an odd shift needs a size of 2 modulo 4
    gain: float
    offset: float
    sound_gain_db: float
    crf: int

    @property
    def filters(self):
        (width, height), (shift_x, shift_y) = self.scaled, self.shift
        left, top = BORDER + (width - WIDTH) // 2 - shift_x, BORDER + (height - HEIGHT) // 2 - shift_y
        assert left % 2 == top % 2 == 0
        return (
            f"scale={width}:{height}:flags=bicubic+accurate_rnd,lutyuv=y='round({self.gain}*val+{self.offset})',"
            f"pad=iw+{2 * BORDER}:ih+{2 * BORDER}:{BORDER}:{BORDER},crop={WIDTH}:{HEIGHT}:{left}:{top}"
        )

    @property
    def truth(self):
        """By the figure's path in a result."""
        return {
            "delay.ms": self.delay_ms,
            "delay.frames": round(self.delay_ms * RATE / 1000),
            "speed": 1,
            "geometry.shift_x": self.shift[0],
            "geometry.shift_y": self.shift[1],
            "geometry.scale_x": self.scaled[0] / WIDTH,
            "geometry.scale_y": self.scaled[1] / HEIGHT,
            "levels.y.gain": self.gain,
            "levels.y.offset": self.offset,
            **{f"levels.{plane}.gain": 1 for plane in ("cb", "cr")},
            **{f"levels.{plane}.offset": 0 for plane in ("cb", "cr")},
            "sound.lip_sync_ms": self.lip_sync_ms,
            "sound.delay_ms": self.delay_ms + self.lip_sync_ms,
            "sound.gain_db": self.sound_gain_db,
        }


LINKS = (
    BenchLink("a", "udp", 170, 12.5, (352, 288), (4, -2), 0.9, 10, -3, 23),
    BenchLink("b", "udp", 405, -21, (362, 288), (-3, 2), 1.04, -3, -6, 25),
    BenchLink("c", "udp", 730, 33, (340, 278), (2, 3), 0.85, 18, 0, 24),
    BenchLink("d", "tcp", 1035, 47.25, (368, 300), (-6, -4), 0.96, 4, -1.5, 26),
)


def has_sound(film):
    with av.open(str(film)) as container:
        return bool(container.streams.audio)


def _seconds(film):
    with av.open(str(film)) as container:
        return int(container.duration / av.time_base / WHOLE_S) * WHOLE_S


def films_folder(benchmark, films, *settings):
    ingredients = [hashlib.sha256(film.read_bytes()).digest() for film in films], *settings
    return ROOT / "build/bench" / benchmark / hashlib.sha256(repr(ingredients).encode()).hexdigest()[:12]


def _sound(film):
    """Samples are counted, since a film's own timestamps may not agree with them."""
    exact = f"asetpts=N/SR/TB,aresample={SAMPLE_RATE},apad,atrim=end_sample={_seconds(film) * SAMPLE_RATE}"
    command = ["ffmpeg", "-nostdin", "-v", "error", "-i", film, "-vn", "-af", exact, *PCM.split(), "-"]
    return np.frombuffer(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout, "<i2").reshape(-1, 2)


def _joined(films, width, height):
    """The filter that joins the films, each cut to fill the frame."""
    fill = f"fps={RATE},scale={width}:{height}:force_original_aspect_ratio=increase,crop={width}:{height},setsar=1"
    parts = [
        f"[{n}:v]{fill},format=yuv420p,tpad=stop={RATE}:stop_mode=clone,trim=end_frame={_seconds(film) * RATE},"
        f"setpts=N/{RATE}/TB[v{n}];"
        for n, film in enumerate(films)
    ]
    joined = "".join(f"[v{n}]" for n in range(len(films))) + f"concat={len(films)},setpts=N/{RATE}/TB[v]"
    return "".join(parts) + joined


def encode_source(films, folder, size):
    """The programme's transport stream. Its sound is left beside it, uncoded, as sound.wav."""
    if sum(map(_seconds, films)) < SHORTEST_LOOP_S:
        raise SystemExit(f"The films with sound must last {SHORTEST_LOOP_S} s together, or the loop is ambiguous.")
    folder.mkdir(parents=True, exist_ok=True)
    with wave.open(str(folder / "sound.wav"), "wb") as sound:
        sound.setparams((2, 2, SAMPLE_RATE, 0, "NONE", ""))
        sound.writeframes(np.concatenate([_sound(film) for film in films]).tobytes())
    inputs = (word for path in (*films, folder / "sound.wav") for word in ("-i", path))
    streams = "-filter_complex", _joined(films, *size), "-map", "[v]", "-map", f"{len(films)}:a", "-r", str(RATE)
    return ffmpeg(folder / "source.ts", *inputs, *streams, *CODING.split(), "-crf", "16", "-b:a", "256k")


def encode(films):
    """The source's transport stream, and by link's name its own at two sizes."""
    folder = films_folder("fault-hour", films, LINKS, CODING, OTHER_SIZE)
    source, pcm = encode_source(films, folder, (WIDTH, HEIGHT)), folder / "sound.pcm"
    with wave.open(str(folder / "sound.wav")) as sound:
        samples = np.frombuffer(sound.readframes(sound.getnframes()), "<i2").reshape(-1, 2)
    processed = {}
    for link in LINKS:
        late = np.roll(samples, round(link.lip_sync_ms * SAMPLE_RATE / 1000), axis=0)
        (late * 10 ** (link.sound_gain_db / 20)).round().astype("<i2").tofile(pcm)
        inputs = "-i", source, *PCM.split(), "-i", pcm, "-map", "0:v", "-map", "1:a"
        coding = *CODING.split(), "-crf", str(link.crf), "-b:a", "128k"
        processed[link.name] = [
            ffmpeg(folder / f"{link.name}-{n}.ts", *inputs, "-vf", f"setpts=N/{RATE}/TB,{filters}", *coding)
            for n, filters in enumerate((link.filters, f"{link.filters},scale={OTHER_SIZE}:flags=bicubic+accurate_rnd"))
        ]
    pcm.unlink()
    return source, processed
