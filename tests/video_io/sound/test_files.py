"""Sound from files, against noise whose every sample has a known time."""

import os
from itertools import pairwise

import av
import numpy as np
import pytest

from core.errors import InputError
from core.media.picture import Picture
from rrcal.feature_files import wire_bytes
from tests.support.forms import WRAP_S
from tests.support.sounds import clip, lateness_ms, sound_of, spoilt, with_programmes
from video_io.files.frames import MAX_HELD, Frames, HeldSound
from video_io.files.reader import VideoFile
from video_io.inputs.demuxer import Demuxer
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.request import request_for

STEREO, MP2 = ("aac", 16_000, 2), ("mp2", 16_000, 2)
FORMS = {
    "priming and an edit list": ("a.mp4", STEREO, {}),
    "timestamps in milliseconds": ("a.mkv", ("aac", 22_050, 1), {}),
    "sound that starts late": ("a.ts", ("ac3", 32_000, 6), {"late_s": 0.25}),
    "sound that starts first": ("a.ts", MP2, {"start_s": 1, "late_s": -0.5}),
    "a wrap": ("a.ts", MP2, {"start_s": int(WRAP_S)}),
    "a telephone's coding": ("a.mov", ("pcm_mulaw", 8000, 1), {}),
    "unsigned bytes": ("a.nut", ("pcm_u8", 8000, 2), {}),
    "the widest samples": ("a.nut", ("pcm_s64le", 8000, 2), {}),
}


def read(path, **options):
    return sound_of(VideoFile(path, InputOptions(**options)).with_sound())


@pytest.mark.parametrize("form", FORMS)
def test_each_sample_is_at_its_presentation_time_with_no_jitter(form, tmp_path):
    name, sound, how = FORMS[form]
    blocks = read(clip(tmp_path / name, sound, seconds=1.6, **how))
    late_ms = 1000 * how.get("late_s", 0)
    assert [lateness_ms(block) for block in (blocks[1], blocks[-2])] == pytest.approx([late_ms] * 2, abs=0.3)
    assert [later.time_s for later in blocks[1:]] == pytest.approx([block.end_s for block in blocks[:-1]], abs=1e-9)
    assert blocks[-1].end_s - blocks[0].time_s == pytest.approx(1.6, abs=0.2)
    assert (blocks[2].rate, len(blocks[2].channels), blocks[2].values.dtype) == (*sound[1:], np.float32)
    assert (blocks[2].values[0].std(), blocks[2].values.mean()) == pytest.approx((0.1, 0), abs=0.015)


def test_all_of_eight_channels_are_read(tmp_path):
    (block, *_) = read(clip(tmp_path / "a.mov", ("pcm_s24le", 8000, 8), seconds=0.4))
    assert block.channels == ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR")
    assert [lateness_ms(block, channel, channel) for channel in range(8)] == [0] * 8


def test_pictures_are_the_same_with_sound_and_lead_it(tmp_path):
    video = VideoFile(clip(tmp_path / "a.ts", MP2, seconds=1.6))
    items = list(video.with_sound())
    pictures = [item for item in items if isinstance(item, Picture)]
    assert [(one.time_s, one.y.tobytes()) for one in pictures] == [(one.time_s, one.y.tobytes()) for one in video]
    for before, block in pairwise(items):
        if isinstance(before, Picture) and before is not pictures[-1] and sound_of([block]):
            assert before.time_s - 1 < block.time_s <= before.time_s


@pytest.mark.parametrize(("name", "video"), [("a.mp4", "libx264"), ("a.mkv", "libx265"), ("a.avi", "mpeg4")])
def test_the_features_of_a_file_are_the_same_on_one_core_as_on_all(name, video, tmp_path):
    cores = os.sched_getaffinity(0)
    if len(cores) == 1:
        pytest.skip("FFmpeg starts no decoding threads on one core")
    path = clip(tmp_path / name, STEREO, video=video)

    def order_and_features():
        items = list(VideoFile(path).with_sound())
        return [(type(item), item.time_s) for item in items], list(wire_bytes(items))

    on_all = order_and_features()
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert order_and_features() == on_all
    finally:
        os.sched_setaffinity(0, cores)


def handed_over(path, threads):
    """In order: None for each frame, and the bytes of each packet of sound."""
    options, order = InputOptions(), []
    with Demuxer(request_for(locate(path), options), options) as demuxer:
        demuxer.track.decoder.thread_count = threads
        frames = Frames(demuxer, None)
        frames.overhear(demuxer.container.streams.audio[:1], lambda packet: order.append(bytes(packet)))
        for _ in frames:
            order.append(None)
    return order


@pytest.mark.parametrize("name", ["a.mkv", "a.vob"])  # few packets of the second have a timestamp
def test_sound_keeps_its_place_among_the_frames_however_many_threads_decode_them(name, tmp_path):
    path = clip(tmp_path / name, MP2)
    assert handed_over(path, threads=16) == handed_over(path, threads=1)


def test_sound_waits_only_so_long_for_a_picture_and_none_is_lost():
    held, packets = HeldSound(), [av.Packet(bytes(8)) for _ in range(MAX_HELD + 5)]
    early = [released for packet in packets for released in held.add_sound(packet)]
    assert (early, list(held.rest())) == (packets[:5], packets[5:])


@pytest.mark.parametrize("second_start_s", [1, 9, 500])
def test_at_a_splice_the_sound_moves_with_the_pictures(second_start_s, tmp_path):
    parts = [
        clip(tmp_path / "a.ts", MP2, seconds=2, start_s=at, late_s=0.03).read_bytes() for at in (8, second_start_s)
    ]
    (tmp_path / "joined.ts").write_bytes(b"".join(parts))
    blocks = [block for block in read(tmp_path / "joined.ts") if block.values.shape[1] > 2000]
    first, second = ([block for block in blocks if low < block.time_s < low + 1.6] for low in (0.1, 2.1))
    assert [lateness_ms(block) for block in first] == pytest.approx([30] * len(first), abs=0.1)
    assert [lateness_ms(block) for block in second] == pytest.approx([2030] * len(second), abs=0.1)
    assert min(len(first), len(second)) >= 7


def test_lost_packets_leave_a_gap_and_the_rest_keeps_its_time(tmp_path):
    path = clip(tmp_path / "a.ts", MP2)
    path.write_bytes(spoilt(path.read_bytes(), 0x101, 0.4, 0.6))
    video = VideoFile(path)
    blocks = sound_of(video.with_sound())
    assert max(later.time_s - block.end_s for block, later in pairwise(blocks)) == pytest.approx(0.65, abs=0.25)
    assert [lateness_ms(block) for block in (blocks[1], blocks[-2])] == pytest.approx([0, 0], abs=0.1)
    assert video.warnings == []


def test_sound_that_cannot_be_decoded_is_named_and_costs_no_picture(tmp_path):
    path = clip(tmp_path / "a.ts", STEREO, seconds=1)
    path.write_bytes(spoilt(path.read_bytes(), 0x101, 0, 1, scramble=True))
    video = VideoFile(path)
    assert [item.index for item in video.with_sound()] == list(range(25))
    assert ([notice.code for notice in video.warnings], video.has_sound) == (["sound_unreadable"], None)


def test_whether_there_is_sound_and_which(tmp_path):
    silent, two = clip(tmp_path / "a.mkv", seconds=0.4), clip(tmp_path / "b.mkv", STEREO, MP2, seconds=1)
    assert (VideoFile(silent).has_sound, VideoFile(two).has_sound) == (False, True)
    for unread in ({"no_sound": True}, {"rate": 30}):
        assert (VideoFile(two, InputOptions(**unread)).has_sound, read(two, **unread)) == (None, [])
    for stream in (0, 1):
        block = [block for block in read(two) if block.stream == stream][1]
        assert lateness_ms(block, number=10 * stream) == pytest.approx(0, abs=0.6)
    assert lateness_ms(read(two, sound_stream=2)[1], number=10) == pytest.approx(0, abs=0.6)
    with pytest.raises(InputError, match=r"no sound stream 0. Its sound streams are 1 \(aac\), 2 \(mp2\)"):
        read(two, sound_stream=0)
    with pytest.raises(InputError, match=r"no sound stream 1\. It has no sound"):
        read(silent, sound_stream=1)
    with pytest.raises(InputError, match="sound is turned off"):
        InputOptions(sound_stream=1, no_sound=True)


def test_a_programme_has_its_own_sound_or_none(tmp_path):
    path = clip(tmp_path / "a.ts", MP2, MP2, seconds=1)
    data = path.read_bytes()
    path.write_bytes(with_programmes(data, {1: {0x101: 3}, 2: {0x102: 3, 0x100: 0x1B}}))
    assert lateness_ms(read(path)[1], number=10) == pytest.approx(0, abs=0.1)
    path.write_bytes(with_programmes(data, {1: {0x100: 0x1B}, 2: {0x101: 3}}))
    assert VideoFile(path).has_sound is False
