"""Live sound: what the inputs that need no other program bring, and sound that comes, goes and changes."""

import os

import pytest

from tests.support.receiving import receiving, sending, take, take_with_sound
from tests.support.sounds import clip, lateness_ms, spoilt, with_programmes
from video_io.inputs.options import InputOptions

MP2, AAC = ("mp2", 16_000, 2), ("aac", 22_050, 1)


def heard_to(end_s):
    return lambda arrivals, blocks: blocks and blocks[-1].end_s > end_s


def seen_to(end_s):
    return lambda arrivals, blocks: arrivals and arrivals[-1].picture.time_s > end_s


@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.nut"])
def test_sound_on_a_pipe(name, tmp_path):
    data = clip(tmp_path / name, MP2, seconds=2, start_s=1, late_s=0.03).read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe")
    with receiving(pipe, with_sound=True) as video:
        pipe.write_bytes(data)
        _, blocks = take_with_sound(video, heard_to(0.6))
        assert video.has_sound
    assert lateness_ms(blocks[1]) == pytest.approx(30, abs=0.6)


def test_a_file_that_is_played_brings_its_sound_with_its_pictures(tmp_path):
    with receiving(clip(tmp_path / "a.mp4", AAC, seconds=0.4), with_sound=True) as video:
        arrivals, blocks = take_with_sound(video, lambda *_: False)
    assert (len(arrivals), video.has_sound, lateness_ms(blocks[0])) == (10, True, 0)
    assert blocks[-1].end_s == pytest.approx(0.4, abs=0.05)


def test_sound_that_appears_changes_and_goes_never_breaks_the_pictures(tmp_path):
    data = clip(tmp_path / "a.ts", MP2, AAC, seconds=10, late_s=0.03).read_bytes()
    fifth = len(data) // 188 // 5 * 188
    turns = [{}, {0x101: 3}, {0x102: 0x0F}, {0x102: 0x0F}, {}]
    parts = (
        with_programmes(data[at * fifth : (at + 1) * fifth], {1: {0x100: 0x1B} | sound})
        for at, sound in enumerate(turns)
    )
    with sending(b"".join(parts)) as url, receiving(url, with_sound=True) as video:
        arrivals, blocks = take_with_sound(video, lambda *both: seen_to(9.5)(*both) and heard_to(7)(*both))
        assert (video.has_sound, video.notices, video.shed_frames) == (False, (), 0)
    assert [(one.epoch, round(one.picture.time_s * 25)) for one in arrivals] == [(0, n) for n in range(len(arrivals))]
    first, second = ([block for block in blocks if block.rate == rate] for rate in (16_000, 22_050))
    assert (first[0].time_s, second[0].time_s) == pytest.approx((2, 4), abs=0.8)
    assert (lateness_ms(first[2]), lateness_ms(second[2], number=10)) == pytest.approx((30, 30), abs=0.1)


@pytest.mark.parametrize(("wanted", "numbers"), [(None, [10, 20]), (0x103, [20])])
def test_the_followed_programme_gives_the_sound(wanted, numbers, tmp_path):
    data = clip(tmp_path / "a.ts", MP2, MP2, MP2).read_bytes()
    data = with_programmes(data, {1: {0x101: 3}, 2: {0x102: 3, 0x103: 3, 0x100: 0x1B}})
    with sending(data) as url, receiving(url, InputOptions(programme=2, sound_stream=wanted), True) as video:
        _, blocks = take_with_sound(
            video, lambda _, so_far: len({b.stream for b in so_far if b.time_s > 0.6}) == len(numbers)
        )
    for stream, number in enumerate(numbers):
        block = [block for block in blocks if block.stream == stream][1]
        assert lateness_ms(block, number=number) == pytest.approx(0, abs=0.1)


def test_a_sound_stream_that_is_not_there_is_named_and_the_pictures_go_on(tmp_path):
    data = clip(tmp_path / "a.ts", MP2).read_bytes()
    with sending(data) as url, receiving(url, InputOptions(sound_stream=9), with_sound=True) as video:
        _, blocks = take_with_sound(video, seen_to(2))
        (notice,) = video.notices
        assert (blocks, video.has_sound, video.problem) == ([], None, None)
    assert notice.message.endswith("no sound stream 9. Its sound streams are 257 (mp2).")


def test_sound_that_cannot_be_decoded_is_named_and_the_pictures_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr("video_io.live.sound_receiver.UNDECODED_S", 0)
    data = spoilt(clip(tmp_path / "a.ts", ("aac", 48_000, 1), seconds=8).read_bytes(), 0x101, 0, 1, scramble=True)
    with sending(data) as url, receiving(url, with_sound=True) as video:
        arrivals, blocks = take_with_sound(video, lambda *both: seen_to(7)(*both) and video.notices)
        assert (blocks, video.has_sound, video.notices[0].code) == ([], None, "sound_unreadable")
        assert video.problem is None or "stopped" not in video.problem  # they did not wait for the stream's end
    assert [arrival.picture.index for arrival in arrivals] == list(range(len(arrivals)))


def test_sound_that_waits_for_a_busy_agent_is_not_called_undecodable(tmp_path, monkeypatch):
    monkeypatch.setattr("video_io.live.sound_receiver.UNDECODED_S", 0)
    with sending(clip(tmp_path / "a.ts", MP2).read_bytes()) as url, receiving(url, with_sound=True) as video:
        take(video, 60)
        assert (video.has_sound, video.notices) == (True, ())
        take_with_sound(video, heard_to(1))
        assert (video.has_sound, video.notices) == (True, ())


@pytest.mark.parametrize("options", [InputOptions(no_sound=True), InputOptions(rate=30)])
def test_sound_is_left_unread_when_turned_off_or_when_frames_are_counted(options, tmp_path):
    with sending(clip(tmp_path / "a.ts", MP2).read_bytes()) as url, receiving(url, options, with_sound=True) as video:
        _, blocks = take_with_sound(video, seen_to(2))
        assert (blocks, video.has_sound, video.notices) == ([], None, ())
