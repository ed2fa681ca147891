from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from core.choices import Matrix
from core.errors import InputError
from core.media.picture import Picture, Tags
from tests.support import sounds
from tests.support.footage import QCIF, Coding, footage, h264, mpeg2, read, retimed, write
from tests.support.forms import FINE_H264, FORMS, VIDEO_PID, cover_art, remux, silence, two_programmes
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

FILM_ON_NTSC = replace(QCIF, rate=Fraction(30000, 1001))


@pytest.fixture(scope="module")
def pictures():
    return footage(FILM_ON_NTSC, 30, clips=["carphone_pristine"])


def assert_same_plane(plane, original):
    """Coding may add noise, but no gain, offset, shift or other frame."""
    error = cv2.resize(plane, original.shape[::-1], interpolation=cv2.INTER_AREA) - original.astype(float)
    assert error.std() < 2.2
    assert abs(error.mean()) < 0.3
    assert abs(np.polyfit(original.ravel(), error.ravel(), 1)[0]) * original.std() < 0.4


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_pictures(form, pictures, tmp_path):
    video = VideoFile(*FORMS[form](tmp_path, pictures))
    got = list(video)
    assert replace(video.format, matrix=Matrix.UNKNOWN) == FILM_ON_NTSC
    assert [(p.index, p.time_s, p.format) for p in got] == [(p.index, p.time_s, video.format) for p in pictures]
    assert video.warnings == []
    for picture, original in list(zip(got, pictures, strict=True))[::7]:
        assert_same_plane(picture.y, original.y)
        if "grey" in form:
            assert (picture.cb, picture.cr) == (None, None)
        else:
            assert_same_plane(picture.cb, original.cb)
            assert_same_plane(picture.cr, original.cr)


def test_plain_video_is_not_copied_and_can_be_read_twice(pictures, tmp_path):
    with VideoFile(write(tmp_path / "a.mkv", pictures)) as video:
        first, second = list(video), list(video)
    assert isinstance(first[0].y.base, av.video.plane.VideoPlane)
    assert (video.frame_count, video.bit_depth, video.format.matrix) == (30, 8, Matrix.UNKNOWN)
    assert all(
        np.array_equal(a.y, b.y) and np.array_equal(a.y, p.y) for a, b, p in zip(first, second, pictures, strict=True)
    )


@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv420p10le", "yuv444p"])
def test_odd_sizes(pixel_format, tmp_path):
    odd = footage(replace(QCIF, width=175, height=143), 3)
    got = read(write(tmp_path / "odd.mkv", odd, Coding(pixel_format=pixel_format)))
    assert got[2].format == odd[2].format
    assert np.array_equal(got[2].y, odd[2].y)
    assert_same_plane(got[2].cr, odd[2].cr)


@pytest.mark.parametrize("matrix", [Matrix.BT601, Matrix.BT709, Matrix.BT2020])
def test_matrix_and_hdr_tags_are_reported(matrix, pictures, tmp_path):
    hdr = matrix is Matrix.BT2020
    path = write(tmp_path / "a.mp4", pictures[:3], h264(20), matrix=matrix, tags=Tags(transfer=16 if hdr else 1))
    assert VideoFile(path).format == replace(FILM_ON_NTSC, matrix=matrix, hdr=hdr)
    assert VideoFile(path, InputOptions(matrix="bt709")).format.matrix is Matrix.BT709


@pytest.mark.parametrize(
    ("options", "red", "levels"),
    [
        ({}, (255, 0, 0), (81, 90, 240)),
        ({"matrix": "bt709"}, (255, 0, 0), (63, 102, 240)),
        ({"range": "limited"}, (235, 16, 16), (81, 90, 240)),
    ],
)
def test_rgb_red_has_its_textbook_levels(options, red, levels, tmp_path):
    (tmp_path / "red.rgb").write_bytes(bytes(red) * 64 * 64 * 2)
    picture = read(tmp_path / "red.rgb", InputOptions("64x64", 25, "rgb24", **options))[0]
    assert (picture.y[9, 9], picture.cb[9, 9], picture.cr[9, 9]) == pytest.approx(levels, abs=1)


@pytest.mark.parametrize(("pixel_format", "white"), [("rgb48le", 65535), ("gbrp10le", 1023)])
def test_deep_rgb_spans_black_to_white(pixel_format, white, tmp_path):
    np.repeat(np.array([0, white], "<u2"), 64 * 64 * 3).tofile(tmp_path / "a.rgb")
    got = read(tmp_path / "a.rgb", InputOptions("64x64", 25, pixel_format))
    assert [(p.y.mean(), p.cb.mean()) for p in got] == [(16, 128), (235, 128)]


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_variable_rate_keeps_its_times_and_names_the_commonest_rate(name, pictures, tmp_path):
    times_s = np.cumsum([0, *[0.2] * 12, *[0.04] * 40, 0.055, 3, *[0.04] * 5])
    varying = [replace(p, time_s=t) for p, t in zip(retimed(pictures * 2, rate=Fraction(25)), times_s, strict=True)]
    video = VideoFile(write(tmp_path / name, varying, h264(30, bf="0")))
    assert [p.time_s for p in video] == pytest.approx(times_s, abs=0.0011)
    assert (video.format.rate, video.warnings) == (25, [])


def test_rate_option_takes_the_place_of_timestamps(pictures, tmp_path):
    got = read(write(tmp_path / "a.mkv", pictures), InputOptions(rate=50))
    assert [p.time_s for p in got] == [index / 50 for index in range(30)]


@pytest.mark.parametrize("second_start_s", [0, 5000])
def test_spliced_transport_streams_are_joined_up(second_start_s, pictures, tmp_path):
    coded = write(tmp_path / "a.mp4", pictures, FINE_H264)
    parts = [remux(tmp_path / f"{n}.ts", [coded], start_s) for n, start_s in enumerate([100, second_start_s + 1])]
    (tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    video = VideoFile(tmp_path / "joined.ts")
    assert [p.time_s for p in video] == [p.time_s for p in retimed(pictures * 2)]
    assert [notice.code for notice in video.warnings] == ["timestamp_jump"]


def test_a_change_of_size_midway_gives_pictures_of_the_new_format(pictures, tmp_path):
    parts = [write(tmp_path / f"{side}.h264", pictures, h264(30), width=side, height=side) for side in (128, 96)]
    (tmp_path / "both.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    got = read(tmp_path / "both.h264")
    assert [(p.format.width, *p.y.shape) for p in got] == [(128,) * 3] * 30 + [(96,) * 3] * 30
    assert got[-1].time_s == float(59 / FILM_ON_NTSC.rate)


@pytest.mark.parametrize(
    ("name", "coding"),
    [("a.mkv", None), ("a.avi", None), ("a.ts", mpeg2(2, g="1")), ("a.y4m", None), ("a.flv", h264(10, g="1"))],
)
def test_a_file_cut_short_gives_what_it_holds_and_says_so(name, coding, pictures, tmp_path):
    path = write(tmp_path / name, retimed(pictures * 2), coding)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.51)])
    video = VideoFile(path)
    got = list(video)
    assert 25 <= len(got) <= 32
    assert_same_plane(got[20].y, pictures[20].y)
    assert ["cut short" in notice.message for notice in video.warnings] == (
        [] if name == "a.y4m" else [True]
    )  # no length


def test_damage_in_the_middle_costs_only_some_frames(pictures, tmp_path):
    path = write(tmp_path / "a.ts", retimed(pictures * 3), h264(15, g="10", bf="0"))
    data = bytearray(path.read_bytes())
    del data[len(data) // 376 * 188 : len(data) // 376 * 188 + 188 * 30]
    path.write_bytes(data)
    video = VideoFile(path)
    got = list(video)
    assert 75 < len(got) < 90
    assert got[-1].time_s == float(89 / FILM_ON_NTSC.rate)
    assert [notice.code for notice in video.warnings] == ["damaged"]


def _bytes(name, data):
    def make(folder, _):
        (folder / name).write_bytes(data)
        return folder / name

    return make


def _audio_only(folder, _):
    with av.open(str(folder / "song.mp4"), "w") as output:
        for fill in [silence(output, 1), cover_art(output)]:
            output.mux(fill())
    return folder / "song.mp4"


def _mp4_cut_short(folder, pictures):
    return _bytes("cut.mp4", write(folder / "a.mp4", pictures, FINE_H264).read_bytes()[:9000])(folder, pictures)


def _untimed_h264(folder, pictures):
    # A baseline SPS for 176x144 that ends before any timing, in place of the encoder's own.
    data = write(folder / "a.h264", pictures, h264(30, profile="baseline", g="1")).read_bytes()
    start = data.index(b"\0\0\1\x67")
    sps = data[start : data.index(b"\0\0\0\1\x68")]
    return _bytes("b.h264", data.replace(sps, bytes.fromhex("0000016742c00bdc2c4e40")))(folder, pictures)


def _image_missing(folder, pictures):
    path, _ = FORMS["images by pattern"](folder, pictures[:5])
    path.with_name("frame0003.png").unlink()
    return path


RAW = {"size": "176x144", "rate": 30, "pixel_format": "yuv420p"}
REFUSALS = {
    "missing": (lambda folder, _: folder / "nothing.mp4", {}, "No such file"),
    "empty": (_bytes("a.mp4", b""), {}, "is empty"),
    "text": (_bytes("notes.txt", b"Not video at all.\n" * 2000), {}, "no video"),
    "noise": (_bytes("a.bin", np.random.default_rng(1).bytes(50_000)), {}, "--demuxer rawvideo"),
    "audio with cover art": (_audio_only, {}, "audio but no video"),
    "mp4 cut short": (_mp4_cut_short, {}, "cut short"),
    "one frame": (lambda folder, p: write(folder / "a.mkv", p[:1]), {}, "too short"),
    "tiny": (lambda folder, p: write(folder / "a.mkv", p[:2], width=32, height=32), {}, "32x32; each side"),
    "huge": (_bytes("a.y4m", b"YUV4MPEG2 W8192 H4320 F30:1 C420\nFRAME\n"), {}, "8192x4320; each side"),
    "too fast": (lambda folder, p: write(folder / "a.avi", retimed(p, rate=Fraction(240))), {}, "rate is 240"),
    "no rate": (_untimed_h264, {}, "Give --rate"),
    "raw undescribed": (_bytes("a.yuv", bytes(38016)), {"rate": 30}, "Give --size and --pixel-format"),
    "raw of another size": (_bytes("a.yuv", bytes(100_000)), RAW, "2.630 frames.*--size"),
    "unknown pixel format": (_bytes("a.yuv", bytes(38016)), RAW | {"pixel_format": "yuv"}, "not a pixel format"),
    "size for a container": (lambda folder, p: write(folder / "a.mkv", p[:2]), RAW, "for raw video"),
    "unknown demuxer": (_bytes("a.mp4", b"x"), {"demuxer": "mp5"}, "no demuxer named 'mp5'"),
    "two programmes": (lambda *both: two_programmes(*both)[0], {}, f"--stream: {VIDEO_PID} .h264 176x144., 257"),
    "no such stream": (lambda *both: two_programmes(*both)[0], {"stream": 9}, "no video stream 9"),
    "images with no rate": (lambda *both: FORMS["images by pattern"](*both)[0], {}, "Give --rate"),
    "image missing": (_image_missing, {"rate": 25}, "frame0003.png is missing"),
    "pattern of nothing": (lambda folder, _: folder / "f%03d.png", {"rate": 25}, "no file has a name"),
    "folder of nothing": (lambda folder, _: folder, {"rate": 25}, "no numbered images"),
    "a URL": (lambda *_: "udp://127.0.0.1:9", {}, "is not a file"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_what_cannot_be_read_is_refused_by_its_cause(case, pictures, tmp_path):
    make, options, words = REFUSALS[case]
    path = make(tmp_path, pictures)
    with pytest.raises(InputError, match=words):
        VideoFile(path, InputOptions(**options))


def test_a_bare_stream_with_no_rate_is_mended_by_the_option(pictures, tmp_path):
    assert read(_untimed_h264(tmp_path, pictures), InputOptions(rate="29.97"))[-1].time_s == pictures[-1].time_s


@pytest.mark.parametrize("name", ["a.mkv", "a.ts", "a.avi", "a.mp4", "a.mxf"])
def test_random_damage_gives_pictures_in_order_or_a_refusal(name, pictures, tmp_path):
    path = write(tmp_path / name, pictures, mpeg2(8, bf="2"))
    whole, random, readable = np.fromfile(path, np.uint8), np.random.default_rng(5), 0
    for _ in range(12):
        damaged = whole.copy()
        damaged[random.integers(len(whole), size=30)] = random.integers(256, size=30)
        damaged.tofile(path)
        try:
            times_s = [picture.time_s for picture in VideoFile(path)]
        except InputError:
            continue
        readable += 1
        assert np.all(np.diff(times_s) > 0)
    assert readable


def test_a_frame_that_comes_out_late_after_a_loss_moves_neither_the_clock_nor_the_sound(tmp_path):
    path = sounds.clip(tmp_path / "a.ts", ("mp2", 16_000, 1), start_s=1, video="mpeg2video")
    data = path.read_bytes()
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]
    pictures = np.cumsum([packet[1:3] == b"\x41\x00" for packet in packets])
    # The 17th to be decoded is a P picture. Without it, the one before comes out after the B pictures that follow.
    path.write_bytes(b"".join(one for one, n in zip(packets, pictures, strict=True) if n != 17 or one[2]))
    video = VideoFile(path)
    items = list(video.with_sound())
    assert max(item.time_s for item in items if isinstance(item, Picture)) == pytest.approx(74 / 25)
    assert sounds.lateness_ms(sounds.sound_of(items)[-2]) == pytest.approx(0, abs=0.1)
    assert [notice.code for notice in video.warnings] == ["damaged"]
