"""VMAF from the ffmpeg program's own libvmaf, which shares no code with rrcal or PyAV."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import imageio_ffmpeg


def ffmpeg_vmaf(pairs, every=1):
    """Of (source, processed) luma planes with even sides."""
    height, width = pairs[0][0].shape
    chroma, inputs = b"\x80" * (height * width // 2), []
    with tempfile.TemporaryDirectory() as folder:
        for side in (1, 0):  # the filter takes the processed video first
            path = Path(folder) / f"{side}.yuv"
            path.write_bytes(b"".join(pair[side].tobytes() + chroma for pair in pairs))
            inputs += ["-s", f"{width}x{height}", "-i", path]
        return vmaf_by(*inputs, "-lavfi", f"libvmaf=n_subsample={every}")


def vmaf_log(processed, source, graph="libvmaf="):
    """The filter's JSON log. `graph` ends where another of its options may follow."""
    with tempfile.NamedTemporaryFile() as log:
        vmaf_by("-i", processed, "-i", source, "-lavfi", f"{graph}log_fmt=json:log_path={log.name}")
        return json.load(log)


def vmaf_by(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *arguments, "-f", "null", "-"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    return float(re.search(r"VMAF score: ([\d.]+)", printed)[1])
