from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import rrcal
from core.choices import Codec
from rrcal.lab.link import Coder
from rrcal.lab.playout import Showing
from tests.support.agents import AgentProcess, wait_for
from tests.support.chain import free_port
from tests.support.footage import CIF, PAL, QCIF, footage, read, write
from tests.support.receiving import receiving, take
from tests.support.sounds import clip, lateness_ms, sound_of
from video_io.files.reader import VideoFile


@pytest.mark.parametrize("codec", list(Codec))
def test_the_coder_holds_nothing_back_through_a_change_of_format(codec, tmp_path):
    formats = [QCIF] * 4 + [replace(PAL, rate=QCIF.rate)] * 4
    coder = Coder(codec, None)
    chunks = [coder.code(Showing(picture, video, 0)) for picture, video in zip(footage(QCIF, 8), formats, strict=True)]
    (tmp_path / "a.ts").write_bytes(b"".join(chunks))
    assert all(chunks)
    assert [(p.format, p.time_s) for p in read(tmp_path / "a.ts")] == [(f, n / 30) for n, f in enumerate(formats)]


@pytest.mark.realtime
def test_the_faults_that_are_asked_for_are_the_ones_that_calibrate_finds(tmp_path):
    source = write(tmp_path / "source.y4m", footage(CIF, 120))
    faults = "--shift 3,-2 --scale 1.02,0.99 --gain 0.9 --offset 6 --output-size 264x216 --at 2:freeze=0.5"
    with AgentProcess(tmp_path / "log", "link", source, tmp_path / "out.ts", *faults.split()) as link:
        assert link.process.wait(60) == 0
    result = rrcal.calibrate(source, tmp_path / "out.ts")
    assert (result.geometry.shift_x, result.geometry.shift_y) == pytest.approx((3, -2), abs=0.2)
    assert (result.geometry.scale_x, result.geometry.scale_y) == pytest.approx((1.02, 0.99), abs=0.002)
    assert (result.levels.y.gain, result.levels.y.offset / 100) == pytest.approx((0.9, 0.06), abs=0.01)
    assert result.frame_map[55:80] == (*range(55, 60), *[59] * 15, *range(75, 80))


@pytest.mark.realtime
def test_a_files_own_sound_leaves_with_the_faults_that_are_asked_for(tmp_path):
    source = clip(tmp_path / "source.mp4", ("aac", 44_100, 2), seconds=2)
    faults = "--delay 0.43 --lip-sync -0.1234 --sound-gain -6 --swap-channels --at 1:lip-sync=0.05"
    with AgentProcess(tmp_path / "log", "link", source, tmp_path / "out.ts", *faults.split()) as link:
        assert link.process.wait(60) == 0
    sound = sound_of(VideoFile(tmp_path / "out.ts").with_sound())
    for time_s, lip_sync_ms in ((0.4, -123.4), (1.6, 50)):
        block = next(block for block in sound if block.end_s > time_s)
        assert [lateness_ms(block, channel, 1 - channel) for channel in (0, 1)] == pytest.approx(
            [lip_sync_ms] * 2, abs=0.05
        )
        assert block.values.std() == pytest.approx(0.05, rel=0.1)


def seen_delay_s(before, after):
    """By the lower envelope of the arrivals at each end, and the pictures that are most alike."""

    def small(picture):
        return picture.y[::4, ::4].astype(np.float32)

    sent = np.array([small(arrival.picture) for arrival in before])
    matches = (before[((sent - small(arrival.picture)) ** 2).sum(axis=(1, 2)).argmin()] for arrival in after)
    apart_s = np.median([a.picture.time_s - b.picture.time_s for a, b in zip(after, matches, strict=True)])
    floor_before_s, floor_after_s = (min(a.arrived_s - a.picture.time_s for a in end) for end in (before, after))
    return apart_s + floor_after_s - floor_before_s


@pytest.mark.realtime
@pytest.mark.system
@pytest.mark.parametrize(("scheme", "codec"), [("tcp", "h264"), ("udp", "mpeg2")])
def test_a_receiver_sees_the_chosen_delay_and_sees_it_again_after_the_programme_restarts(scheme, codec, tmp_path):
    feed, output = f"tcp://127.0.0.1:{free_port()}", f"{scheme}://127.0.0.1:{free_port()}"
    with (
        AgentProcess(tmp_path / "link.log", "link", feed, output, "--delay", 0.417, "--codec", codec) as link,
        AgentProcess(tmp_path / "programme.log", "link", "generated", feed, "--size", "176x144") as playing,
        receiving(feed) as source,
        receiving(output) as dest,
        ThreadPoolExecutor(2) as pool,
    ):

        def reading_s():
            """Taken once. Load only makes pictures late, and one punctual picture at each end fixes its envelope."""
            for end in (dest, source):
                take(end, until=lambda _, end=end: end.backlog_s == 0)
            return seen_delay_s(*pool.map(take, (source, dest), (90, 90)))

        assert reading_s() == pytest.approx(0.417, abs=0.005)
        playing.kill()
        wait_for(lambda: not (source.get(0.01) or dest.get(0.01)) and dest.problem, every_s=0)
        playing.start()
        assert reading_s() == pytest.approx(0.417, abs=0.005)
        link.process.terminate()
        assert link.process.wait(10) == 0
