"""Score lip-sync and the sound's other faults, on 24 s of each film that has sound.

    python -m scorecard.sound --footage DIR [NAME ...] [--seed N]

Each link makes the sound late or early by a known time, counted on presentation timestamps.
"""

import random
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from scorecard.judging import Case, Event, Fault, ffmpeg, figure, options, reports, tally, videos
from scorecard.score import Json

SECONDS, RATE, SAMPLES_PER_MS = 24, 25, 48
AAC = "mp4 -c:a aac -b:a 96k"
STEP = "asplit[a][b];[a]atrim=end=16,apad=pad_dur=0.08[c];[b]atrim=start=16,asetpts=N/SR/TB[d];[c][d]concat=v=0:a=1"
OTHER = "anullsink;anoisesrc=r=48000:c=pink:d=24:seed=1,tremolo=f=3:d=0.9,pan=stereo|c0=c0|c1=c0"
VOICE = "anull[a];sine=f=220:r=48000:d=24,tremolo=f=2:d=1,pan=stereo|c0=0.2*c0|c1=0.2*c0[b];[a][b]amix=normalize=0"


@dataclass(frozen=True)
class SoundLink:
    filters: str = "anull"
    coding: str = AAC  # the container, then the encoder
    late_ms: tuple[float, float] | None = (-35, 55)  # drawn from this range; None where no figure is right
    gain_db: float | None = None
    events: tuple[Event, ...] = ()
    says: str = ""
    may: str = ""


LINKS = {
    "aac": SoundLink(gain_db=0),
    "aac-in-ts": SoundLink(coding="ts -c:a aac -b:a 64k"),
    "mp2": SoundLink(coding="ts -c:a mp2 -b:a 192k", gain_db=0),
    "ac3-surround": SoundLink("pan=5.1|FL=c0|FR=c1|FC=0.3*c0+0.3*c1", "ts -c:a ac3", may="channels_differ"),
    "opus": SoundLink(coding="mp4 -c:a libopus -b:a 32k -strict -2"),
    "resampled": SoundLink("aresample=22050"),
    "telephone": SoundLink("highpass=300,lowpass=3400,aresample=8000", "mov -c:a pcm_mulaw"),
    "compressed": SoundLink("acompressor=threshold=0.02:ratio=8:makeup=4"),
    "quieter": SoundLink("volume=-12dB", gain_db=-12),
    "voice-over": SoundLink(VOICE),
    "late": SoundLink(late_ms=(100, 400), says="lip_sync"),
    "early": SoundLink(late_ms=(-400, -100), says="lip_sync"),
    "very-late": SoundLink(late_ms=(3000, 4500), says="lip_sync"),
    "swapped": SoundLink("pan=stereo|c0=c1|c1=c0", says="swapped_channels"),
    "inverted": SoundLink("pan=stereo|c0=c0|c1=-1*c1", says="inverted_polarity"),
    "downmix": SoundLink("pan=mono|c0=0.5*c0+0.5*c1", may="channels_differ"),
    "dead-right": SoundLink("pan=stereo|c0=c0|c1=0*c1", says="dead_channel", may="lost_channel"),
    "dropout": SoundLink("volume=0:enable='between(t,12,13)'", events=(("sound_loss", 12, 1),)),
    "step": SoundLink(STEP, late_ms=(-35, -25), events=(("lip_sync_step", 16, 0),), may="sound_loss settings_vary"),
    "mute": SoundLink("volume=0", late_ms=None, says="silent_output", may="sound_loss"),
    "dubbed": SoundLink(OTHER, late_ms=None, says="other_sound"),
}


def has_sound(film: Path) -> bool:
    probe = ["ffprobe", "-v", "error", "-select_streams", "a", "-show_entries", "stream=index", "-of", "csv"]
    return bool(subprocess.check_output([*probe, film]))


def main() -> int:
    args = options(__doc__).parse_args()
    films, folder = list(filter(has_sound, videos(args.footage / "films"))), args.cache / f"sound-films-{args.seed}"

    def build(name: str) -> Case:
        link, film = LINKS[name], films[(list(LINKS).index(name) + args.seed) % len(films)]
        late = round(random.Random(f"{args.seed} {name}").uniform(*link.late_ms or (0, 0)) * SAMPLES_PER_MS)
        picture = f"fps={RATE},scale=352:198,setsar=1,setpts=N/{RATE}/TB"
        # The right channel is mixed with itself reversed, so that the two differ even in a mono film.
        sound = f"aresample=48000,aformat=channel_layouts=stereo,atrim=end={SECONDS},asetpts=N/SR/TB,"
        sound += (
            "channelsplit[l][r];[r]asplit[f][b];[b]areverse[c];[f][c]amix[m];[l][m]join=inputs=2:channel_layout=stereo"
        )
        lossless = ["-c:v", "libx264", "-preset", "ultrafast", "-qp", "0", "-c:a", "pcm_s16le"]
        master = folder / f"{film.stem}.mov"
        ffmpeg(master, "-ss", "3", "-i", film, "-t", str(SECONDS), "-vf", picture, "-af", sound, *lossless)

        cut = ["-vf", "trim=start_frame=10,setpts=PTS-STARTPTS", "-af", "atrim=start_sample=19200,asetpts=N/SR/TB"]
        source = ffmpeg(folder / f"{film.stem}.source.mov", "-i", master, *cut, *lossless)
        moved = f"adelay={late}S:all=1" if late > 0 else f"atrim=start_sample={-late}"
        container, *encoder = link.coding.split()
        coding = [*["-c:v", "libx264", "-preset", "veryfast", "-crf", "24"], *encoder]
        impaired = f"{moved},asetpts=N/SR/TB,{link.filters}"
        processed = ffmpeg(folder / f"{name}.{container}", "-i", master, "-af", impaired, *coding)

        def judge(result: Json) -> list[Fault]:
            faults = reports(result, link.events, link.says, link.may)
            if link.late_ms is None:
                given = (result.get("sound") or {}).get("lip_sync_ms") is not None
                return faults + [("wrong", "a figure for sound that is not the source's")] * given
            faults += figure(result, "sound.lip_sync_ms", late / SAMPLES_PER_MS, 1)
            return faults + (figure(result, "sound.gain_db", link.gain_db, 0.5) if link.gain_db is not None else [])

        return source, processed, judge

    return tally("sound", args, LINKS, build)


if __name__ == "__main__":
    sys.exit(main())
