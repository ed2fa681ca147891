"""The alternate sound of HLS and DASH."""

import subprocess

import pytest

from tests.support.receiving import receiving, take, take_with_sound
from tests.support.sounds import clip, lateness_ms
from tests.support.web import served
from video_io.inputs.options import InputOptions

pytestmark = pytest.mark.system

HLS = "-b:v 99k -b:a 32k -master_pl_name all.m3u8 -var_stream_map v:0,agroup:g|a:0,agroup:g,language:en|a:1,agroup:g,"
DASH = "-map 0:1 -adaptation_sets id=0,streams=0|id=1,streams=1,3|id=2,streams=2"  # English at two bit rates
FORMS = {  # the master, how ffmpeg makes it, and the order of the streams
    "hls": ("all.m3u8", f"{HLS}language:fr,default:yes %v.m3u8", [1, 0]),
    "dash": ("a.mpd", f"{DASH} -metadata:s:a language=eng -metadata:s:2 language=fra a.mpd", [0, 1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_language_is_a_stream_of_its_own(form, tmp_path):
    name, flags, order = FORMS[form]
    film = clip(tmp_path / "film.mkv", ("aac", 16_000, 1), ("aac", 16_000, 1), seconds=2)
    words = [word.replace("|", " ") for word in flags.split()]
    subprocess.run(["ffmpeg", "-v", "error", "-i", film, "-c", "copy", "-map", "0", *words], cwd=tmp_path, check=True)
    with served(tmp_path) as web:
        for wanted, numbers in ((None, order), ("fr", [1])):
            with receiving(f"{web}/{name}", InputOptions(sound_stream=wanted), with_sound=True) as video:
                _, blocks = take_with_sound(video, lambda _, blocks: blocks and blocks[-1].time_s > 1)
            assert {block.stream for block in blocks} == {*range(len(numbers))}
            for stream, number in enumerate(numbers):
                block = max((one for one in blocks if one.stream == stream), key=lambda one: one.values.size)
                assert block.language[:2] == ["en", "fr"][number]
                assert lateness_ms(block, number=10 * number) is not None
        with receiving(f"{web}/{name}", InputOptions(sound_stream="de"), with_sound=True) as video:
            take_with_sound(video, lambda arrivals, _: arrivals and video.notices)
            assert "no sound stream de" in video.notices[0].message


@pytest.mark.parametrize(
    ("form", "before", "offer"),
    [
        ("hls", "#EXT-X-STREAM-INF", '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="en",URI="s.m3u8"\n'),
        ("dash", "</Period>", '<AdaptationSet mimeType="text/vtt"><Representation id="9"/></AdaptationSet>'),
    ],
)
def test_subtitles_in_a_rendition_of_their_own_count_as_captions(form, before, offer, tmp_path):
    name, flags, _ = FORMS[form]
    film = clip(tmp_path / "film.mkv", ("aac", 16_000, 1), ("aac", 16_000, 1), seconds=1)
    words = [word.replace("|", " ") for word in flags.split()]
    subprocess.run(["ffmpeg", "-v", "error", "-i", film, "-c", "copy", "-map", "0", *words], cwd=tmp_path, check=True)
    (tmp_path / f"text-{name}").write_text((tmp_path / name).read_text().replace(before, offer + before, 1))
    with served(tmp_path) as web:
        for master, captioned in ((name, False), (f"text-{name}", True)):
            with receiving(f"{web}/{master}") as video:
                assert bool(take(video, 2)[-1].picture.captions) == captioned
