"""Sound over each protocol, from a real sender on loopback. They all run at once, since each takes real time."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.agents import wait_for
from tests.support.chain import free_port
from tests.support.footage import read
from tests.support.receiving import receiving, take_with_sound
from tests.support.senders import camera, running
from tests.support.sounds import clip, lateness_ms
from tests.support.web import served
from video_io.inputs.options import InputOptions

pytestmark = [pytest.mark.system, pytest.mark.realtime]

# With AAC's 64 ms of priming, the sound starts one frame before the pictures, which ffmpeg's edit lists state exactly.
LATE_MS, AAC = 24, ("aac", 16_000, 2)
HERE = "127.0.0.1:{port}"
HLS = "-f hls -hls_time 1 -hls_flags temp_file"
GROUP = "v:0,agroup:g|a:0,agroup:g,default:yes|a:1,agroup:g"
APART = f"-map 0 -b:v 99k -b:a 32k -master_pl_name all.m3u8 -var_stream_map {GROUP}"
DASH = "-map 0 -f dash -seg_duration 1"
LIVE = {  # the input, what ffmpeg sends to it, and --sound-stream
    "udp": (f"udp://{HERE}", f"-f mpegts udp://{HERE}?pkt_size=1316", None),
    "rtp": (f"rtp://{HERE}", f"-f rtp_mpegts rtp://{HERE}", None),
    "srt": (f"srt://{HERE}?mode=listener", f"-f mpegts srt://{HERE}?connect_timeout=20000", None),
    "rtmp": (f"rtmp://{HERE}/live/key", f"-f flv -listen 1 rtmp://{HERE}/live/key", None),
    "mp4": (f"http://{HERE}/live", f"-f mp4 -movflags frag_keyframe+delay_moov -listen 1 http://{HERE}/live", None),
    "hls": ("{web}/live.m3u8", f"{HLS} live.m3u8", None),
    "hls, apart": ("{web}/all.m3u8", f"{HLS} {APART} %v.m3u8", None),
    "hls, the second apart": ("{web}/all.m3u8", f"{HLS} {APART} %v.m3u8", 1),
    "dash": ("{web}/live.mpd", f"{DASH} live.mpd", None),
    "dash, the second": ("{web}/live.mpd", f"{DASH} live.mpd", 2),
}


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("film") / "film.mkv", AAC, AAC, seconds=14, start_s=1, late_s=LATE_MS / 1000)


def ffmpeg(film, output, *flags):
    words = [word.replace("|", " ") for word in output.split()]
    return ["ffmpeg", "-v", "error", *flags, "-i", str(film), "-c", "copy", *words]


def lip_sync_ms(film, location, sound_stream=None, streams=1):
    """Of each stream, as the input gives it."""

    def enough(_, blocks):
        return all(sum(block.stream == stream for block in blocks) > 3 for stream in range(streams))

    with receiving(location, InputOptions(sound_stream=sound_stream), with_sound=True) as video:
        arrivals, blocks = take_with_sound(video, enough)
        assert (video.has_sound, video.notices, {one.stream for one in blocks}) == (True, (), {*range(streams)})
    picture, found = arrivals[-1].picture, []
    (true_s,) = (one.time_s for one in read(film) if (one.y == picture.y).all())
    for stream in range(streams):
        block = max([one for one in blocks if one.stream == stream][1:], key=lambda block: block.values.shape[1])
        found.append(lateness_ms(block, number=10 if sound_stream or stream else 0) - 1000 * (picture.time_s - true_s))
    return np.array(found)


def over(film, folder, location, output, sound_stream):
    port, streams = free_port(), 2 if "-map 0" in output and not sound_stream else 1
    with served(folder) as web, running(*ffmpeg(film, output.format(port=port), "-re"), cwd=folder):
        return lip_sync_ms(film, location.format(port=port, web=web), sound_stream, streams)


def over_rtsp(folder):
    film = clip(folder / "film.mkv", ("pcm_s16le", 16_000, 2), seconds=14, late_s=LATE_MS / 1000)
    with camera(film, with_sound=True) as port:
        return lip_sync_ms(film, f"rtsp://viewer:s3cret@127.0.0.1:{port}/camera")


@pytest.fixture(scope="module")
def readings(film, tmp_path_factory):
    with ThreadPoolExecutor(len(LIVE) + 1) as pool:
        live = {name: pool.submit(over, film, tmp_path_factory.mktemp("live"), *how) for name, how in LIVE.items()}
        return live | {"rtsp": pool.submit(over_rtsp, tmp_path_factory.mktemp("camera"))}


@pytest.mark.parametrize("protocol", [*LIVE, "rtsp"])
def test_sound_keeps_its_place_against_the_pictures(protocol, readings):
    assert readings[protocol].result() == pytest.approx(LATE_MS, abs=0.6)


@contextmanager
def packaged(film, folder, output):
    subprocess.run(ffmpeg(film, output), cwd=folder, check=True)
    with served(folder) as web:
        yield web


def test_dash_sound_is_moved_by_its_presentation_time_offset(film, tmp_path):
    with packaged(film, tmp_path, f"{DASH} a.mpd") as web:
        manifest = (tmp_path / "a.mpd").read_text()
        moved = manifest.replace('timescale="16000"', 'timescale="16000" presentationTimeOffset="1600"')
        (tmp_path / "a.mpd").write_text(moved)
        assert lip_sync_ms(film, f"{web}/a.mpd", streams=2) == pytest.approx(LATE_MS - 100, abs=0.6)


def test_hls_sound_with_no_container_is_timed_by_its_tag_or_not_at_all(film, tmp_path):
    with packaged(film, tmp_path, f"-f hls -hls_time 20 {APART} %v.m3u8") as web:
        probe = ["ffprobe", "-v", "error", "-show_entries", "stream=start_pts", "-of", "csv", tmp_path / "10.ts"]
        start = int(re.search(rb"\d+", subprocess.check_output(probe))[0])
        bare = subprocess.check_output(ffmpeg(tmp_path / "10.ts", "-f adts -"))
        (tmp_path / "10.ts").write_bytes(bare)
        with receiving(f"{web}/all.m3u8", InputOptions(sound_stream=0), with_sound=True) as video:
            _, blocks = take_with_sound(video, lambda arrivals, _: arrivals and video.notices)
            assert (blocks, video.has_sound) == ([], None)
        owner = b"com.apple.streaming.transportStreamTimestamp\0" + start.to_bytes(8)
        frame = b"PRIV" + len(owner).to_bytes(4) + b"\0\0" + owner
        (tmp_path / "10.ts").write_bytes(b"ID3\4\0\0" + len(frame).to_bytes(4) + frame + bare)
        assert lip_sync_ms(film, f"{web}/all.m3u8", streams=2) == pytest.approx(LATE_MS, abs=0.6)


def test_sound_segments_that_are_missing_cost_no_picture(film, tmp_path):
    with packaged(film, tmp_path, f"-f hls -hls_time 20 {APART} %v.m3u8") as web:
        (tmp_path / "1.m3u8").unlink()
        with receiving(f"{web}/all.m3u8", with_sound=True) as video:
            arrivals, _ = take_with_sound(video, lambda arrivals, _: len(arrivals) == 10)
            (notice,) = wait_for(lambda: video.notices)
            assert (notice.code, "404" in notice.message, video.problem) == ("sound_unreadable", True, None)
    assert [arrival.picture.index for arrival in arrivals] == list(range(10))
