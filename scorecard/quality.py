"""Score `quality.vmaf`, which comes from reduced features, against libvmaf on both whole videos.

    python -m scorecard.quality --footage DIR [NAME ...] [--need 3]

The truth is the mean of vmaf_v0.6.1 over matched frames, with the output scaled back to the source's size. It needs the
imageio-ffmpeg package, whose ffmpeg has libvmaf.
"""

import json
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from scorecard.judging import ffmpeg, options, videos
from scorecard.score import run

FRAMES, CUT = 250, 7
X264 = "-c:v libx264 -preset veryfast -g 50 -crf"
RUNGS = {  # the filter, and the encoder
    "good": ("null", f"{X264} 22"),
    "fair": ("null", f"{X264} 30"),
    "poor": ("null", f"{X264} 38"),
    "half": ("scale=trunc(iw/4)*2:-2", f"{X264} 27"),
    "third": ("scale=trunc(iw/6)*2:-2", f"{X264} 31"),
    "hevc": ("null", "-c:v libx265 -preset ultrafast -crf 33 -x265-params log-level=none"),
    "mpeg2": ("null", "-c:v mpeg2video -q:v 14"),
    "denoise": ("hqdn3d=8:6:12:9", f"{X264} 26"),
}
LATE = f"trim=start_frame={CUT},setpts=PTS-STARTPTS"


def true_vmaf(source: Path, processed: Path) -> float:
    log = processed.with_suffix(".json")
    if not log.exists():
        width, height = next(imageio_ffmpeg.read_frames(str(source)))["size"]
        graph = f"[0:v]scale={width}:{height}:flags=bicubic,settb=1,setpts=N[a];[1:v]{LATE},settb=1,setpts=N[b];"
        graph += f"[a][b]libvmaf=n_subsample=3:log_fmt=json:log_path={log.name}"
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-i", str(processed), "-i", str(source)]
        subprocess.run([*command, "-lavfi", graph, "-f", "null", "-"], cwd=log.parent, check=True)
    return float(json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"])


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--each", type=int, default=len(RUNGS), help="rungs for each video, taken in turn")
    parser.add_argument("--error", type=float, default=np.inf, help="fail over this mean error")
    args = parser.parse_args()
    folder, rungs = args.cache.resolve() / "quality-clips", list(RUNGS)
    errors, inside, declined = [], [], 0
    for index, video in enumerate(videos(args.footage / "clips")):
        for turn in range(index * args.each, (index + 1) * args.each):
            rung = rungs[(turn + args.seed) % len(rungs)]
            name = f"{video.stem}-{rung}"
            if args.names and name not in args.names:
                continue
            even = "crop=trunc(iw/2)*2:trunc(ih/2)*2,setsar=1,settb=1/25,setpts=N,format=yuv420p"
            lossless = f"-an -r 25 -frames:v {FRAMES} -c:v libx264 -preset ultrafast -qp 0".split()
            source = ffmpeg(folder / f"{video.stem}.mkv", "-i", video, "-vf", even, *lossless)
            filters, coding = RUNGS[rung]
            processed = ffmpeg(folder / f"{name}.mp4", "-i", source, "-vf", f"{LATE},{filters}", *coding.split())
            true, quality = true_vmaf(source, processed), (run(args.run, source, processed) or {}).get("quality") or {}
            if quality.get("vmaf") is None:
                declined += 1
                print(f"{name:40} {true:5.1f}  declined", flush=True)
                continue
            errors.append(abs(quality["vmaf"] - true))
            inside.append(errors[-1] <= quality["vmaf_uncertainty"])
            print(f"{name:40} {true:5.1f}  {quality['vmaf']:5.1f} +- {quality['vmaf_uncertainty']:.1f}", flush=True)
    if not errors:
        print(f"quality: all {declined} declined")
        return 1
    print(
        f"quality: mean error {np.mean(errors):.2f}, worst {max(errors):.1f}; "
        f"{np.mean(inside):.0%} within the stated uncertainty; {declined} of {declined + len(errors)} declined"
    )
    return int(np.mean(errors) > args.error or np.mean(inside) < 0.85 or declined > 0.05 * len(errors))


if __name__ == "__main__":
    sys.exit(main())
