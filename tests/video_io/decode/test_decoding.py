"""Streams in which one packet is not one frame of one length."""

import re
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from core.choices import Scan
from tests.support.footage import QCIF, footage, h264, mpeg2, read, retimed, write
from tests.support.forms import hevc, hevc_fields, soft_telecine, with_late_stream
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

FIELD_S = 1001 / 60000


def codes(video):
    return [notice.code for notice in video.warnings]


def nearest(picture, originals):
    return int(np.argmin([np.abs(picture.y - original.y.astype(float)).mean() for original in originals]))


def stamped_copy(bare, path):
    with av.open(str(bare)) as source, av.open(str(path), "w") as output:
        stream, ticks = output.add_stream_from_template(source.streams.video[0]), 0
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.pts = packet.dts = ticks
            packet.stream, ticks = stream, ticks + packet.duration
            output.mux(packet)
    return path


@pytest.mark.parametrize("phase", [0, 1])
@pytest.mark.parametrize("name", ["a.m2v", "a.h264", "a.hevc", "a.m2v.ts", "a.m2v.mpg", "a.h264.mkv", "a.h264.mp4"])
def test_repeated_fields_take_their_time(name, phase, tmp_path):
    path = soft_telecine(tmp_path / ".".join(name.split(".")[:2]), footage(QCIF, 24), phase)
    video = VideoFile(path if path.name == name else stamped_copy(path, tmp_path / name))
    fields = np.cumsum([0, *(3 - (phase + index) % 2 for index in range(23))])
    assert [picture.time_s for picture in video] == pytest.approx(fields * FIELD_S, abs=0.001)
    assert (video.format.rate, video.format.scan, codes(video)) == (Fraction(24000, 1001), Scan.PROGRESSIVE, [])


def test_a_given_rate_still_counts_the_frames_of_a_film(tmp_path):
    got = read(soft_telecine(tmp_path / "a.m2v", footage(QCIF, 24)), InputOptions(rate=24))
    assert [picture.time_s for picture in got] == [index / 24 for index in range(24)]


def test_hevc_timing_messages_without_pic_struct_repeat_nothing(tmp_path):
    coding = hevc(30, "hrd=1", "vbv-maxrate=900", "vbv-bufsize=900", "keyint=60", "scenecut=0")
    got = read(write(tmp_path / "a.hevc", footage(QCIF, 60), coding))
    assert [picture.time_s for picture in got] == [index / 30 for index in range(60)]


@pytest.mark.parametrize(("name", "scan"), [("a.ts", "tff"), ("a.mp4", "bff"), ("a.hevc", "tff")])
def test_hevc_fields_are_woven_into_frames(name, scan, tmp_path):
    pictures = footage(replace(QCIF, scan=Scan(scan)), 16)
    video = VideoFile(hevc_fields(tmp_path / name, pictures))
    got = list(video)
    assert [(p.format, p.time_s) for p in got] == [(p.format, p.time_s) for p in pictures]
    for plane in ("y", "cb"):
        assert np.abs(getattr(got[9], plane) - getattr(pictures[9], plane).astype(float)).mean() < 1
    assert codes(video) == []


def spoiled(path, number):
    """With one HEVC picture, other than a key frame, made undecodable."""
    data = bytearray(path.read_bytes())
    at = list(re.finditer(rb"\x00\x00\x01[\x00\x02]\x01", data))[number].end()
    data[at : at + 10] = b"\x80\x01" + b"\x11" * 8
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("options", [InputOptions(), InputOptions(rate=30)], ids=["own rate", "given rate"])
@pytest.mark.parametrize(("name", "bframes"), [("a.hevc", 3), ("a.hevc", 0), ("a.ts", 3)])
@pytest.mark.parametrize("number", [14, 16])
def test_frames_that_the_decoder_drops_keep_their_place(name, bframes, number, options, tmp_path):
    pictures = footage(QCIF, 36)
    coding = hevc(12, "keyint=12", "scenecut=0", "open-gop=0", f"bframes={bframes}")
    video = VideoFile(spoiled(write(tmp_path / name, pictures, coding), number), options)
    got = list(video)
    assert len(got) < 36
    assert [(nearest(picture, pictures), picture.time_s) for picture in got[-12:]] == [
        (n, n / 30) for n in range(24, 36)
    ]
    assert codes(video) == ["damaged"]


def test_a_lost_field_costs_its_frame_and_leaves_the_pairs_after_it_alone(tmp_path):
    pictures = footage(replace(QCIF, scan=Scan.TOP_FIRST), 30)
    path = hevc_fields(tmp_path / "a.hevc", pictures, "keyint=10", "scenecut=0", "bframes=0")
    got = read(spoiled(path, 31))
    assert len(got) < 30
    assert [picture.time_s for picture in got] == [nearest(picture, pictures) / 30 for picture in got]


@pytest.mark.parametrize(
    ("name", "coding", "start"),
    [
        ("a.m2v", mpeg2(4, bf="2", g="12"), b"\0\0\1\xb3"),
        ("a.h264", h264(20, g="12", **{"x264-params": "open-gop=1:b-adapt=0:bframes=4:scenecut=0"}), b"\0\0\1\x67"),
        ("a.hevc", hevc(20, "keyint=12", "scenecut=0", "bframes=4", "repeat-headers=1"), b"\0\0\1\x40\1"),
    ],
    ids=["mpeg2", "h264", "hevc"],
)
def test_a_stream_that_starts_at_an_open_gop_is_not_damaged(name, coding, start, tmp_path):
    path = write(tmp_path / name, footage(QCIF, 36), coding)
    path.write_bytes(start + path.read_bytes().split(start, 2)[2])
    video = VideoFile(path)
    assert [picture.time_s for picture in video] == [index / 30 for index in range(24)]
    assert codes(video) == []


def test_a_transport_stream_may_gain_a_stream_midway(tmp_path):
    path = tmp_path / "a.ts"
    long = write(path, retimed(footage(replace(QCIF, width=64, height=64), 30) * 10), mpeg2(8)).read_bytes()
    path.write_bytes(with_late_stream(long))
    video = VideoFile(path)
    assert (len(list(video)), codes(video)) == (300, [])
