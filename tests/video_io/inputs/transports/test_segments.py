"""HLS and DASH, of segments that FFmpeg's muxers made."""

import math
import re
import time
from itertools import groupby

import numpy as np
import pytest

from core.timing.arrival import ArrivalEnvelope
from tests.support.agents import wait_for
from tests.support.footage import QCIF, footage, h264, mpeg2, read, write
from tests.support.origin import package
from tests.support.receiving import problem_with, receiving, take
from tests.support.senders import assert_true_to_the_clip, ffmpeg
from tests.support.web import served
from video_io.inputs.options import InputOptions

FRAMES = 6  # in a segment


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    path = tmp_path_factory.mktemp("coded") / "a.mp4"
    return write(path, footage(QCIF, 4 * FRAMES), h264(24, g=str(FRAMES), bf="0", sc_threshold="0"))


@pytest.fixture(scope="module")
def numbers(coded):
    return {picture.y.tobytes(): picture.index for picture in read(coded)}


def hls(coded, folder, **options):
    return package(coded, folder / "all.m3u8", hls_time="0.19", hls_list_size="0", **options)


def publish(path, text):
    path.with_name("draft").write_text(text)
    path.with_name("draft").replace(path)


def first_segments(playlist, count):
    return "#EXTINF".join(playlist.read_text().replace("#EXT-X-ENDLIST", "").split("#EXTINF")[: count + 1])


def shown(arrivals, numbers):
    return [numbers[arrival.picture.y.tobytes()] for arrival in arrivals]


HLS_FORMS = {
    "ts": {},
    "fmp4": {"hls_segment_type": "fmp4"},
    "no extension": {"hls_segment_filename": "{folder}/part%d"},
    "byte ranges": {"hls_segment_type": "fmp4", "hls_flags": "single_file"},
    "aes": {"hls_enc": "1", "hls_enc_key": "sixteen-byte-key", "hls_enc_key_url": "{folder}/key"},
}


@pytest.mark.parametrize("form", HLS_FORMS)
def test_live_hls_starts_at_its_newest_segment_and_times_each_by_its_publication(form, coded, numbers, tmp_path):
    playlist = hls(coded, tmp_path, **{key: value.format(folder=tmp_path) for key, value in HLS_FORMS[form].items()})
    playlist.write_text(playlist.read_text().replace(f"{tmp_path}/", ""))
    publish(tmp_path / "live", first_segments(playlist, 2))
    asked = []
    with served(tmp_path, asked) as url, receiving(f"{url}/live") as video:
        wait_for(lambda: asked.count("/live") > 5)
        before_s = time.monotonic()
        publish(tmp_path / "live", playlist.read_text())
        after_s = time.monotonic()
        arrivals = take(video, 3 * FRAMES)
        problem_with(video, "has stopped")
        assert (video.get(0), video.ended) == (None, False)
    assert shown(arrivals, numbers) == list(range(FRAMES, 4 * FRAMES))
    last = arrivals[-1]
    assert before_s < last.arrived_s < math.inf
    assert -math.inf < last.arrived_s - last.uncertainty_s < after_s


def test_the_segment_that_was_there_before_us_has_no_known_time(coded, tmp_path):
    playlist = package(coded, tmp_path / "all.m3u8", hls_time="10")
    publish(tmp_path / "live.m3u8", first_segments(playlist, 1))
    with served(tmp_path) as url, receiving(f"{url}/live.m3u8") as video:
        assert {arrival.uncertainty_s for arrival in take(video, 10)} == {math.inf}


@pytest.mark.parametrize(("options", "width"), [({}, 176), ({"stream": 0}, 96)], ids=["largest", "by index"])
def test_a_rendition_is_chosen(options, width, tmp_path):
    lines = ["#EXTM3U"]
    for size in (96, 176, 128):
        (folder := tmp_path / str(size)).mkdir()
        hls(write(folder / "a.mp4", footage(QCIF, 8), h264(30), width=size), folder)
        lines += [f'#EXT-X-STREAM-INF:CODECS="avc1.4d401e,mp4a.40.2",BANDWIDTH={size}000', f"{size}/all.m3u8"]
    (tmp_path / "master.m3u8").write_text("\r\n".join(lines))
    with served(tmp_path) as url, receiving(f"{url}/master.m3u8", InputOptions(**options)) as video:
        assert take(video, 1)[0].picture.format.width == width


@pytest.mark.parametrize("form", ["aes", "byte ranges"])
def test_a_rendition_is_chosen_by_index_whatever_its_form(form, coded, tmp_path):
    playlist = hls(coded, tmp_path, **{key: value.format(folder=tmp_path) for key, value in HLS_FORMS[form].items()})
    playlist.write_text(playlist.read_text().replace(f"{tmp_path}/", ""))
    (tmp_path / "master.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nall.m3u8\n")
    with served(tmp_path) as url, receiving(f"{url}/master.m3u8", InputOptions(stream=0)) as video:
        take(video, 1)


def test_sample_aes_is_read_by_ffmpeg_and_has_no_known_time(tmp_path):
    write(tmp_path / "a.ts", footage(QCIF, 60), mpeg2(5))  # which that method leaves in the clear
    (tmp_path / "key").write_bytes(bytes(16))
    lines = "#EXTM3U", "#EXT-X-TARGETDURATION:2", '#EXT-X-KEY:METHOD=SAMPLE-AES,URI="key"', "#EXTINF:2,", "a.ts"
    (tmp_path / "a.m3u8").write_text("\n".join(lines))
    with served(tmp_path) as url, receiving(f"{url}/a.m3u8") as video:
        assert take(video, 1)[0].uncertainty_s == math.inf


def test_renditions_are_told_apart_without_their_paths(coded, tmp_path):
    hls(coded, tmp_path)
    offers = (f"#EXT-X-STREAM-INF:BANDWIDTH={lines}000,RESOLUTION=9x{lines}\ns3cret.m3u8" for lines in (360, 720))
    (tmp_path / "master.m3u8").write_text("\n".join(["#EXTM3U", *offers]))
    with served(tmp_path) as url:
        with receiving(f"{url}/master.m3u8?jwt=s3cret") as video:
            assert problem_with(video, "404").startswith(f"{url} (rendition 2 of 2, 720 lines, 720 kbit/s): ")
        with receiving(f"{url}/all.m3u8") as video:
            take(video, 4 * FRAMES)
            assert problem_with(video, "has ended") == f"{url} (176x144) has ended."


RECORDINGS = {
    "hls": ("a.m3u8", {"hls_time": "0.19", "hls_list_size": "0"}),
    "timeline": ("a.mpd", {"seg_duration": "0.2", "media_seg_name": "$RepresentationID$-$Time$.m4s"}),
    "numbers": ("a.mpd", {"seg_duration": "0.2", "use_timeline": "0"}),
    "ranges": ("a.mpd", {"seg_duration": "0.2", "single_file": "1"}),
}


@pytest.mark.parametrize("form", RECORDINGS)
def test_a_recording_is_played_once_at_its_own_rate(form, coded, numbers, tmp_path):
    name, options = RECORDINGS[form]
    package(coded, tmp_path / name, **options)
    with served(tmp_path) as url, receiving(f"{url}/{name}") as video:
        arrivals = take(video, 4 * FRAMES)
        problem_with(video, "has ended")
    assert (shown(arrivals, numbers), video.failure) == (list(range(4 * FRAMES)), None)
    assert np.diff([arrival.arrived_s for arrival in arrivals]) == pytest.approx(1 / 30, abs=0.001)


def test_a_packager_that_starts_its_numbers_again_is_followed(coded, numbers, tmp_path):
    playlist = hls(coded, tmp_path)
    one = first_segments(playlist, 4)
    publish(tmp_path / "live.m3u8", re.sub(r"SEQUENCE:\d+", "SEQUENCE:900", one))
    asked = []
    with served(tmp_path, asked) as url, receiving(f"{url}/live.m3u8") as video:
        wait_for(lambda: "/all3.ts" in asked)
        publish(tmp_path / "live.m3u8", first_segments(playlist, 1))
        wait_for(lambda: "/all0.ts" in asked)
        publish(tmp_path / "live.m3u8", one)
        take(video, until=lambda arrival: shown([arrival], numbers) == [2 * FRAMES])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.m3u8", "Sorry", "not a valid HLS playlist"),
        ("a.m3u8", "#EXTM3U\n#EXTINF:soon,\na.ts", "not a valid HLS playlist"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttp://[::1/a.m3u8", "not a valid HLS playlist"),
        ("a.m3u8", "#EXTM3U\n#EXTINF:2,\nlost.ts?token=s3cret", "404 Not Found for a segment"),
        ("a.m3u8", "#EXTM3U\n#EXTINF:2,\nfile:///dev/zero", "a segment cannot be fetched"),
        ("a.mpd", "<MPD><Period>", "not a valid DASH manifest"),
        ("a.mpd", '<?xml version="1.0" encoding="odd"?><MPD/>', "not a valid DASH manifest"),
        ("a.mpd", "<MPD><Period/></MPD>", "holds no video"),
    ],
)
def test_a_bad_playlist_is_named(name, text, words, tmp_path, caplog):
    caplog.set_level("INFO")
    (tmp_path / name).write_text(text)
    with served(tmp_path) as url, receiving(f"{url}/{name}") as video:
        assert "s3cret" not in problem_with(video, words) + caplog.text


def test_only_the_proxy_that_ffmpeg_would_use_is_used(coded, tmp_path, monkeypatch):
    hls(coded, tmp_path)
    asked = []
    with served(tmp_path) as url, served(tmp_path, asked) as proxy:
        for name in ("no_proxy", "NO_PROXY", "http_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("ALL_PROXY", proxy)
        with receiving(f"{url}/all.m3u8") as video:
            take(video, 1)
        assert asked == []
        monkeypatch.setenv("http_proxy", proxy)
        with receiving(f"{url}/all.m3u8"):
            wait_for(lambda: f"{url}/all.m3u8" in asked)


PACKAGERS = {
    "hls": ("live.m3u8", "-hls_time 1 -hls_flags temp_file -hls_segment_type fmp4"),
    "dash timeline": ("live.mpd", "-seg_duration 1 -window_size 4"),
    "dash numbers": ("live.mpd", "-seg_duration 1 -window_size 4 -use_timeline 0"),
}


@pytest.mark.system
@pytest.mark.realtime
@pytest.mark.parametrize("packager", PACKAGERS)
def test_a_live_packagers_segments_are_timed_by_when_they_were_written(packager, clip, frame_numbers, tmp_path):
    name, options = PACKAGERS[packager]
    with served(tmp_path) as url, receiving(f"{url}/{name}") as video:
        problem_with(video, "404")
        with ffmpeg(clip, "-an", *options.split(), tmp_path / name):
            arrivals = take(video, 150)
    assert_true_to_the_clip(arrivals, frame_numbers)
    assert video.shed_frames == 0
    envelope = ArrivalEnvelope()
    for arrival in arrivals:
        envelope.add(arrival.picture.time_s, arrival.arrived_s, arrival.idle_before, arrival.uncertainty_s)
    assert envelope.cadence_s == pytest.approx(1, abs=0.3)
    written_s = np.array([path.stat().st_mtime for path in tmp_path.glob("*.m4s")]) - time.time() + time.monotonic()
    stamps = [
        stamp
        for stamp, _ in groupby((one.arrived_s, one.uncertainty_s) for one in arrivals if one.uncertainty_s < math.inf)
    ]
    assert len(stamps) >= 3
    # The best of them, since a busy machine can make any one late.
    assert min(max(uncertainty_s, np.abs(written_s - seen_s).min()) for seen_s, uncertainty_s in stamps) < 0.1
