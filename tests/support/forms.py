"""The same pictures in each form that people have them in, made with PyAV alone.

Each entry of FORMS takes a folder and pictures, and gives the path to read and the options that it needs.
"""

import re
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import ColorRange

from core.choices import Scan
from tests.support.footage import Coding, h264, mpeg2, retimed, write
from video_io.inputs.options import InputOptions

FINE_H264 = h264(4, bf="2", g="30")
FINE_MPEG2 = mpeg2(2, bf="2")
WRAP_S = Fraction(2**33, 90_000)
VIDEO_PID = 0x100  # of the first stream; the rest follow


def remapped(pictures, luma, chroma=None):
    chroma = chroma or luma
    return [replace(p, y=luma(p.y), cb=chroma(p.cb), cr=chroma(p.cr)) for p in pictures]


def remux(path, sources, start_s=0, before=None, tag=None):
    """Copy the video of each source into one file. `before` adds other streams first, and gives their packets."""
    with av.open(f"file:{path}", "w") as output:
        fill = before(output) if before else list
        inputs = [av.open(str(source)) for source in sources]
        streams = [output.add_stream_from_template(source.streams.video[0]) for source in inputs]
        if tag:
            tag(streams[0])
        packets = fill()
        for source, stream in zip(inputs, streams, strict=True):
            for packet in source.demux(video=0):
                if packet.size:
                    ticks = round(start_s / packet.time_base)
                    packet.pts, packet.dts, packet.stream = packet.pts + ticks, packet.dts + ticks, stream
                    packets.append(packet)
        output.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
        for source in inputs:
            source.close()
    return path


def silence(output, seconds=3):
    stream = output.add_stream("mp2", 48_000, layout="mono")
    frame = av.AudioFrame.from_ndarray(np.zeros((1, 48_000 * seconds), np.int16), "s16", "mono")
    frame.sample_rate, frame.pts, frame.time_base = 48_000, 0, Fraction(1, 48_000)
    return lambda: [*stream.encode(frame), *stream.encode(None)]


def cover_art(output):
    stream = output.add_stream("mjpeg", 1, width=320, height=320, pix_fmt="yuvj420p")
    stream.disposition = av.stream.Disposition.attached_pic
    frame = av.VideoFrame.from_ndarray(np.zeros((320, 320, 3), np.uint8)).reformat(format="yuvj420p")
    frame.pts = 0
    return lambda: stream.encode(frame)


def hevc(crf, *settings):
    return Coding(
        "libx265", {"crf": str(crf), "preset": "ultrafast", "x265-params": ":".join(["log-level=none", *settings])}
    )


def soft_telecine(path, pictures, phase=0):
    """A bare stream that states 29.97 frames a second, and shows its pictures for three and two fields in turn."""
    coding = {
        ".m2v": mpeg2(2, bf="0"),
        ".h264": h264(8, bf="0", **{"x264-params": "pic-struct=1"}),
        ".hevc": hevc(8, "bframes=0", "pic-struct=3", "hrd=1", "vbv-maxrate=9000", "vbv-bufsize=9000"),
    }[path.suffix]
    data = bytearray(write(path, retimed(pictures, rate=Fraction(30000, 1001)), coding).read_bytes())
    header = {".m2v": rb"\x01\xb5[\x80-\x8f]..", ".h264": rb"\x01\x06\x01\x01", ".hevc": rb"\x01\x4e\x01\x01."}
    for index, found in enumerate(re.finditer(b"\0\0" + header[path.suffix], bytes(data), re.DOTALL), phase):
        kept, flags = {
            ".m2v": (0x7D, (0x82, 0x00, 0x02, 0x80)),  # top_field_first and repeat_first_field
            ".h264": (0x00, (0x51, 0x42, 0x61, 0x32)),  # pic_struct, and no clock timestamps
            ".hevc": (0x0F, (0x50, 0x40, 0x60, 0x30)),
        }[path.suffix]
        data[found.end()] = data[found.end()] & kept | flags[index % 4]
    if path.suffix == ".m2v":
        for found in re.finditer(rb"\x00\x00\x01\xb5[\x10-\x1f]", bytes(data)):
            data[found.end()] &= ~0x08  # progressive_sequence
    path.write_bytes(data)
    return path


def hevc_fields(path, pictures, *settings):
    """Interlaced pictures, with each field coded as a picture."""
    video = pictures[0].format
    fields = [
        remapped([picture], lambda plane, rows=rows: plane[rows])[0]
        for picture in pictures
        for rows in video.field_rows
    ]
    fields = retimed(fields, height=video.height // 2, rate=2 * video.rate, scan=Scan.PROGRESSIVE)
    return write(path, fields, hevc(8, f"interlace={video.scan}", *settings))


def with_late_stream(data):
    """A transport stream in whose last fifth a stream of sound appears."""
    at = len(data) // 188 * 4 // 5 * 188
    starts = (b"\x47\x47\x77" + bytes([0x10 | count]) + b"\0\0\1\xc0\0\xb2\x80\0\0" for count in range(3))
    return data[:at] + b"".join(start.ljust(188, b"\x55") for start in starts) + data[at:]


def plain(name, coding=None, muxer=None, **options):
    return lambda folder, pictures: (write(folder / name, pictures, coding, muxer), InputOptions(**options))


def pixels(pixel_format, codec="ffv1", name="video.mkv"):
    def make(folder, pictures):
        # Repeating chroma samples loses nothing, where the writer's interpolation would blur them.
        layout = av.VideoFormat(pixel_format)
        block = np.ones((layout.chroma_height(2), layout.chroma_width(2)), np.uint8)
        repeated = remapped(pictures, np.asarray, lambda plane: np.kron(plane, block))
        return write(folder / name, repeated, Coding(codec, pixel_format=pixel_format)), InputOptions()

    return make


def raw(name, pixel_format, say_format=True):
    def make(folder, pictures):
        video = pictures[0].format
        path = write(folder / name, pictures, Coding("rawvideo", pixel_format=pixel_format), "rawvideo")
        size = f"{video.width}x{video.height}"
        return path, InputOptions(size, str(video.rate), pixel_format if say_format else None)

    return make


def images(name, first_number, pixel_format="rgb24", codec="png", as_folder=False):
    def make(folder, pictures):
        made, shots = folder / "made", folder / "50% shots"
        made.mkdir()
        shots.mkdir()
        write(made / "%06d.img", pictures, Coding(codec, pixel_format=pixel_format), "image2")
        for number, image in enumerate(sorted(made.iterdir()), first_number):
            image.rename(shots / (name % number))
        return shots if as_folder else shots / name, InputOptions(rate=str(pictures[0].format.rate))

    return make


def copied(name, **how):
    def make(folder, pictures):
        return remux(folder / name, [write(folder / "coded.mp4", pictures, FINE_H264)], **how), InputOptions()

    return make


def turned(degrees, mirrored=False):
    """Stored so that turning it anticlockwise, and then mirroring it, sets it upright."""

    def make(folder, pictures):
        stored = remapped(pictures, lambda plane: np.rot90(plane[:, ::-1] if mirrored else plane, -degrees // 90))
        height, width = stored[0].y.shape
        coded = write(folder / "coded.mp4", stored, FINE_H264, width=width, height=height)
        tagged = remux(folder / "turned.mp4", [coded], tag=lambda s: s.set_display_rotation(degrees, hflip=mirrored))
        return tagged, InputOptions()

    return make


def _stretch(span, zero, peak):
    dtype = np.uint8 if peak == 255 else np.uint16
    middle = (peak + 1) / 2 if zero == 128 else 0
    return lambda plane: np.clip(np.rint((plane - float(zero)) * peak / span + middle), 0, peak).astype(dtype)


def full_range_y4m(peak, tagged):
    """Written by hand, so that the levels owe nothing to the library that reads them."""

    def make(folder, pictures):
        video, path = pictures[0].format, folder / "full.y4m"
        rate, sampling = f"{video.rate.numerator}:{video.rate.denominator}", "420" if peak == 255 else "420p10"
        header = f"YUV4MPEG2 W{video.width} H{video.height} F{rate} Ip C{sampling}{' XCOLORRANGE=FULL' * tagged}\n"
        stretched = remapped(pictures, _stretch(219, 16, peak), _stretch(224, 128, peak))
        frames = (b"FRAME\n" + p.y.tobytes() + p.cb.tobytes() + p.cr.tobytes() for p in stretched)
        path.write_bytes(header.encode() + b"".join(frames))
        return path, InputOptions(range=None if tagged else "full")

    return make


def motion_jpeg(folder, pictures):
    full, _ = full_range_y4m(255, tagged=True)(folder, pictures)
    video = pictures[0].format
    with av.open(str(full)) as source, av.open(str(folder / "video.avi"), "w") as output:
        stream = output.add_stream(
            "mjpeg", video.rate, {"qmin": "1", "qmax": "1"}, width=video.width, height=video.height
        )
        stream.pix_fmt, stream.color_range = "yuv420p", ColorRange.JPEG
        for frame in source.decode():
            output.mux(stream.encode(frame))
    return folder / "video.avi", InputOptions()


def two_programmes(folder, pictures):
    coded = [
        write(folder / f"{n}.mp4", part, FINE_H264) for n, part in enumerate([remapped(pictures, np.flipud), pictures])
    ]
    return remux(folder / "multiplex.ts", coded), InputOptions(stream=VIDEO_PID + 1)


def wide_pixels(folder, pictures):
    path = write(folder / "wide.y4m", pictures)
    header, rest = path.read_bytes().split(b"\n", 1)
    path.write_bytes(b" ".join(b"A16:11" if word[:1] == b"A" else word for word in header.split()) + b"\n" + rest)
    return path, InputOptions()


FORMS = {
    "mp4": plain("video.mp4", FINE_H264),
    "mov, ProRes": pixels("yuv422p10le", "prores", "video.mov"),
    "mkv, HEVC": plain("video.mkv", hevc(10)),
    "webm": plain("video.webm", Coding("libvpx-vp9", {"lossless": "1", "deadline": "realtime", "cpu-used": "8"})),
    "avi, B-frames": plain("video.avi", FINE_H264),
    "avi, UYVY": pixels("uyvy422", "rawvideo", "video.avi"),
    "mxf": plain("video.mxf", FINE_MPEG2),
    "transport stream": plain("video.ts", FINE_MPEG2),
    "programme stream": plain("video.mpg", FINE_MPEG2),
    "flv": plain("video.flv", FINE_H264),
    "y4m": plain("video.y4m"),
    "bare H.264": plain("video.h264", FINE_H264),
    "bare MPEG-2": plain("video.m2v", FINE_MPEG2),
    "images by pattern": images("frame%04d.png", 0),
    "images in a folder": images("take 2.%d.DPX", 99_995, "gbrp10le", "dpx", as_folder=True),
    "raw planar": raw("video.yuv", "yuv420p"),
    "raw UYVY": raw("video.YUV", "uyvy422"),
    "raw UYVY by its suffix": raw("video.uyvy", "uyvy422", say_format=False),
    "raw YUYV": raw("video.yuv", "yuyv422"),
    "raw NV12": raw("video.yuv", "nv12"),
    "raw P010": raw("video.yuv", "p010le"),
    "10-bit 4:2:0": pixels("yuv420p10le"),
    "10-bit packed": pixels("yuv422p10le", "v210", "video.mov"),
    "12-bit 4:4:4": pixels("yuv444p12le"),
    "4:2:2": pixels("yuv422p"),
    "4:4:4 with alpha": pixels("yuva444p"),
    "grey": pixels("gray"),
    "10-bit grey": pixels("gray10le"),
    "packed RGB": pixels("bgr24", "rawvideo", "video.avi"),
    "10-bit planar RGB": pixels("gbrp10le"),
    "JPEG range": motion_jpeg,
    "full range": full_range_y4m(255, tagged=True),
    "10-bit full range": full_range_y4m(1023, tagged=True),
    "untagged full range": full_range_y4m(255, tagged=False),
    "turned 90": turned(90),
    "turned 180": turned(180),
    "turned 270": turned(270),
    "mirrored": turned(0, mirrored=True),
    "turned and mirrored": turned(90, mirrored=True),
    "non-square pixels": wide_pixels,
    "late start": copied("late.mkv", start_s=3600),
    "timestamp wrap": copied("wrap.ts", start_s=WRAP_S - Fraction(1, 2)),
    "audio first": copied("sound.mkv", before=silence),
    "audio first in a transport stream": copied("sound.ts", before=silence, start_s=1),
    "cover art": copied("cover.mp4", before=cover_art),
    "two programmes": two_programmes,
    "odd name": plain("file:rtp: 100%d été #1?.MP4", FINE_H264),
}
