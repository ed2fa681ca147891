"""Score things that encoders and editors have been reported to do to a film, with its sound.

    python -m scorecard.reported --footage DIR [NAME ...] [--seed N]

The seed chooses the film. Pictures and sound stay in step unless a case says otherwise.
"""

import sys
from dataclasses import dataclass, field

from scorecard.judging import Case, Event, Fault, ffmpeg, figure, options, reports, tally, videos
from scorecard.score import Json
from scorecard.sound import has_sound

RATE, SECONDS = 24, 20
FRAME_MS = 1000 / RATE
TO_PQ = (
    "setparams=colorspace=bt709:color_trc=bt709:color_primaries=bt709:range=tv,zscale=t=linear:npl=100,"
    "format=gbrpf32le,zscale=p=bt2020:t=smpte2084:m=bt2020nc:r=tv:npl=400,format=yuv420p10le"
)
TO_SDR = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable:desat=0,"
    "zscale=t=bt709:m=bt709:r=tv,format=yuv420p"
)
ASKEW = "scale=384:160,pad=480:270:48:55:0x303030,perspective=0:0:W:8:0:H:W:H-8:sense=destination"
SURROUND = "asplit[a][b];[b]areverse[r];[a][r]amerge,pan=5.1|FL=c0|FR=c1|FC=c2|BL=0.3*c0|BR=0.3*c1"
IN_STEP: dict[str, tuple[float, float]] = {"delay.ms": (0, 1), "sound.lip_sync_ms": (0, 1)}
MAPPED = "nonlinear_levels colour_matrix tags_differ crushed_blacks clipped_whites"
CHANGES = "delay_step lip_sync_step delay_varies settings_vary lip_sync freeze skip"


@dataclass(frozen=True)
class ReportedCase:
    picture: str = "null"  # filters from the source to the output
    sound: str = "anull"
    source_picture: str = "null"  # filters that make the source
    source_sound: str = "anull"
    true: dict[str, tuple[float, float]] = field(default_factory=IN_STEP.copy)  # each figure, and its tolerance
    events: tuple[Event, ...] = ()
    says: str = ""
    may: str = ""


REPORTS = {
    # An encoder that works in chunks doubles a frame at three joins. That is three steps, and no change of speed.
    "joins": ReportedCase(
        f"loop=1:1:400,loop=1:1:215,loop=1:1:90,setpts=N/{RATE}/TB",
        true={"speed": (1, 0.0003), "delay.ms": (2 * FRAME_MS, 1), "sound.lip_sync_ms": (-2 * FRAME_MS, 1)},
        may=CHANGES,
    ),
    "tone-mapped": ReportedCase(TO_SDR, source_picture=TO_PQ, says="hdr_against_sdr", may=MAPPED),
    "matrix-untagged": ReportedCase(
        "colormatrix=bt601:bt709,setparams=colorspace=unknown",
        source_picture="setparams=colorspace=unknown",
        says="colour_matrix",
    ),
    "blended-double": ReportedCase(
        f"framerate={2 * RATE}:scene=100", true={"delay.ms": (0, 5), "sound.lip_sync_ms": (0, 5)}, may="blended_frames"
    ),
    "filmed-screen": ReportedCase(
        f"{ASKEW},fps=120,tmix=2,fps=30,eq=gamma=1.2,noise=alls=6:allf=t",
        true={"delay.ms": (0, FRAME_MS)},
        may="added_bars blended_frames repeated_frames pulldown nonlinear_levels clipped_whites cropped",
    ),
    # The band is no part of the programme, so PSNR must be that of a good encoding: with the band it is under 20 dB.
    "ticker-band": ReportedCase(
        "drawbox=y=ih-24:h=24:c=navy:t=fill", true={"quality.psnr_db": (45, 12)}, may="overlay added_bars"
    ),
    "centre-lost": ReportedCase(
        sound="pan=stereo|FL=0.7*FL+0.3*BL|FR=0.7*FR+0.3*BR",
        source_sound=SURROUND,
        says="lost_channel",
        may="channels_differ",
    ),
    "sound-slow": ReportedCase(
        sound="asetrate=47040,aresample=48000", true={"delay.ms": (0, 1)}, says="sound_drifts", may="lip_sync"
    ),
    "echo-channel": ReportedCase(source_sound="pan=stereo|c0=c0|c1=c0,adelay=0|1000"),
}


def main(cases: dict[str, ReportedCase] = REPORTS) -> int:
    args = options(__doc__).parse_args()
    films = list(filter(has_sound, videos(args.footage / "films")))
    film = films[args.seed % len(films)]
    folder = args.cache / f"reported-{film.stem}"
    even = (
        f"-t {SECONDS} -vf fps={RATE},scale=480:200,setsar=1,format=yuv420p -ac 2 -af aresample=48000,asetpts=N/SR/TB"
    )
    fine = ["-c:v", "libx264", "-preset", "ultrafast", "-crf", "10", "-c:a", "pcm_s16le"]
    master = ffmpeg(folder / "master.mov", "-ss", "4", "-i", film, *even.split(), *fine)

    def build(name: str) -> Case:
        case = cases[name]
        source = ffmpeg(
            folder / f"{name}.mov", "-i", master, "-vf", case.source_picture, "-af", case.source_sound, *fine
        )
        coding = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "23", "-c:a", "aac"]
        processed = ffmpeg(folder / f"{name}.mp4", "-i", source, "-vf", case.picture, "-af", case.sound, *coding)

        def judge(result: Json) -> list[Fault]:
            faults = [fault for path, true in case.true.items() for fault in figure(result, path, *true)]
            return faults + reports(result, case.events, case.says, case.may)

        return source, processed, judge

    return tally(f"reported, {film.stem}", args, cases, build)


if __name__ == "__main__":
    sys.exit(main())
