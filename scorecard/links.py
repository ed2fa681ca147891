"""Score figures, events and warnings on the things that real links do to a programme.

    python -m scorecard.links --footage DIR [NAME ...] [--seed N]

Each link is an ffmpeg filter and encoder. A case is right only if its figures are right, its
faults are reported, and nothing else is: a false alarm fails it.
"""

import sys
from dataclasses import dataclass

from scorecard.judging import Case, Event, Fault, ffmpeg, figure, options, picture_figures, reports, tally, videos
from scorecard.programme import master
from scorecard.score import Json

X264 = "-c:v libx264 -preset veryfast -g 50"
STARVED = f"{X264} -b:v 120k -maxrate 120k -bufsize 120k"
MPEG2 = "-c:v mpeg2video -b:v 1500k -g 12 -bf 2"
FILM, NTSC = "24000/1001", "30000/1001"


@dataclass(frozen=True)
class PictureLink:
    filters: str = "null"
    codec: str = f"{X264} -crf 26"
    programme: str = "edited"
    rate: str = "25"  # the source's
    before: str = "null"  # what is done to the programme at both ends
    slack: float = 0.25  # the delay's tolerance, in source frames
    geometry: tuple[float, ...] = (0, 0, 1, 1)  # shift x, y; scale x, y
    luma: tuple[float, ...] = (1, 0)  # gain and offset
    events: tuple[Event, ...] = ()  # must be reported
    says: str = ""  # a warning that must be given
    may: str = ""  # other events and warnings that are true of this link
    speed: float | None = None  # where it is not 1, the delay drifts, and this is scored in its place


FREEZE = "select='not(between(n,300,324))',fps=25"
FROZE = (("freeze", 12, 1), ("skip", 13, 1))
HICCUP = "select='not(between(n,350,352))',fps=25"
RUNG = "split[a][b];[b]scale=256:144,scale=640:360[c];[a][c]overlay=enable='lt(mod(t,8),4)'"
TICKER = "drawbox=0:310:640:36:navy:fill,drawtext=text='MARKETS CLOSE HIGHER - RAIN IN THE NORTH - CUP FINAL TONIGHT'"
TICKER += ":fontcolor=white:fontsize=24:y=318:x=640-mod(t*120\\,1500),drawbox=550:20:70:40:white@0.6:fill"
DURING = "enable='between(t,12,15.99)'"

LINKS = {
    # Healthy links: the right figures, and silence.
    "h264": PictureLink(),
    "starved": PictureLink(codec=STARVED),
    "hevc": PictureLink(codec="-c:v libx265 -preset ultrafast -crf 32 -x265-params log-level=none"),
    "vp9": PictureLink(codec="-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -b:v 250k"),
    "mpeg2": PictureLink(codec=MPEG2),
    "ladder": PictureLink(RUNG),
    "denoise": PictureLink("hqdn3d=6:4:12:9"),
    "sharpen": PictureLink("unsharp=7:7:1.2"),
    "grain": PictureLink("noise=alls=14:allf=t"),
    "ticker": PictureLink(TICKER, may="overlay"),
    "quiet": PictureLink(programme="quiet"),
    "quiet-starved": PictureLink(programme="quiet", codec=f"{X264} -crf 36"),
    "twos": PictureLink(programme="twos"),
    "slides": PictureLink(programme="slides"),
    "night": PictureLink(programme="night"),
    "rerun": PictureLink(programme="rerun"),
    # Conversions: the right figures, and the conversion named.
    "letterbox": PictureLink("pad=640:480:0:60", geometry=(0, 0, 1, 0.75), may="added_bars"),
    "centre-cut": PictureLink("crop=480:360", geometry=(0, 0, 4 / 3, 1), may="cropped"),
    "zoom": PictureLink("crop=512:288:96:20,scale=640:360", geometry=(-40, 20, 1.25, 1.25), may="cropped"),
    "mirror": PictureLink("hflip", geometry=(0, 0, -1, 1), says="mirrored"),
    "gamma": PictureLink("lutyuv=y='16+219*pow(clip((val-16)/219,0,1),0.8)'", luma=(), says="nonlinear_levels"),
    "deinterlace": PictureLink("bwdif=1", rate="50", before="interlace=lowpass=0"),
    "pulldown": PictureLink(
        "telecine,setfield=tff", f"{MPEG2} -flags +ildct+ilme -top 1", rate=FILM, slack=1, may="pulldown"
    ),
    "25-to-30": PictureLink(f"fps={NTSC}", slack=1, may="repeated_frames"),
    "30-to-25": PictureLink("fps=25", rate=NTSC, slack=1),
    "blend": PictureLink(f"framerate={NTSC}:scene=100", slack=1, may="blended_frames"),
    "speed-up": PictureLink("settb=1/600,setpts=N*24,fps=25", rate="24", speed=25 / 24, says="speed_differs"),
    "slow-down": PictureLink(
        f"settb=1/24000,setpts=N*1001,fps={FILM}", rate="24", speed=1000 / 1001, may="speed_differs"
    ),
    # Faults: each is reported once, at its time.
    "freeze": PictureLink(FREEZE, events=FROZE),
    "freeze-starved": PictureLink(FREEZE, STARVED, events=FROZE),
    "freeze-quiet": PictureLink(FREEZE, programme="quiet", events=FROZE),
    "freeze-twos": PictureLink(FREEZE, programme="twos", events=FROZE),
    "freeze-50p": PictureLink(f"{FREEZE},fps=50", events=FROZE, slack=1, may="repeated_frames"),
    "freeze-ticker": PictureLink(f"{FREEZE},{TICKER}", events=FROZE, may="overlay"),
    "hiccup": PictureLink(HICCUP, events=(("freeze", 14, 0.12), ("skip", 14.12, 0.12))),
    "black": PictureLink(f"drawbox=0:0:640:360:black:fill:{DURING}", events=(("black", 12, 4),)),
    "ad-break": PictureLink(
        f"null[a];testsrc2=640x360:25:d=30[b];[a][b]overlay={DURING}", events=(("other_content", 12, 4),)
    ),
    "squeeze-back": PictureLink(
        f"split[a][b];[b]scale=512:288,pad=640:360:128:0:navy[c];[a][c]overlay={DURING}",
        events=(("geometry_change", 12, 0), ("geometry_change", 16, 0)),
        may="settings_vary",
    ),
    "blanking": PictureLink(
        ",".join(f"drawbox=0:{top}:640:44:black:fill:enable='gte(t,12)'" for top in (0, 316)),
        says="added_bars",
        may="geometry_change settings_vary",
    ),
    "blocky": PictureLink(
        f"split[a][b];[b]scale=40:22:flags=area,scale=640:360:flags=neighbor[c];[a][c]overlay={DURING}",
        events=(("degraded", 12, 4),),
    ),
}


def main() -> int:
    args = options(__doc__).parse_args()
    folder = args.cache / f"links-clips-{args.seed}"
    folder.mkdir(parents=True, exist_ok=True)
    clips = videos(args.footage / "clips")

    def build(name: str) -> Case:
        link, delay = LINKS[name], 5 + (7 * args.seed + len(name) % 2) % 20
        programme = ["-r", link.rate, *master(link.programme, clips, args.seed, folder)]
        late = ["-vf", f"{link.before},trim=start_frame={delay},setpts=PTS-STARTPTS"]
        lossless = "-c:v libx264 -preset ultrafast -qp 0" + " -flags +ildct+ilme" * (link.before != "null")
        source = folder / f"{link.programme}-{link.rate.replace('/', '_')}-{delay}.mkv"
        ffmpeg(source, *programme, *late, *lossless.split())
        impaired = ["-vf", f"{link.before},{link.filters}", "-fps_mode", "passthrough", *link.codec.split()]

        def judge(result: Json) -> list[Fault]:
            timing = ("speed", link.speed, 0.0003) if link.speed else ("delay.frames", delay, link.slack)
            faults = figure(result, *timing) + picture_figures(result, link.geometry, link.luma)
            return faults + reports(result, link.events, link.says, link.may)

        return source, ffmpeg(folder / f"{name}.mp4", *programme, *impaired), judge

    return tally("links", args, LINKS, build)


if __name__ == "__main__":
    sys.exit(main())
