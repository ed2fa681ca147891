"""What live HLS origins do, played by a scripted one."""

import math
import threading
import time
from urllib.parse import parse_qsl

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from tests.support.agents import wait_for
from tests.support.origin import FRAMES, LENGTH_S, frames_of, master, origin, playlist, shown
from tests.support.receiving import problem_with, receiving, take
from video_io.inputs.options import InputOptions

END = "#EXT-X-ENDLIST"


def played(lines, count, *, live, files=None):
    """The first line is there from the start, and the rest come together."""
    with origin({"a.m3u8": playlist(lines[0]) if live else playlist(*lines, END)} | (files or {})) as server:
        with receiving(f"{server.url}/a.m3u8") as video:
            if live:
                wait_for(lambda: server.count("init.mp4"))
                server.files["a.m3u8"] = playlist(*lines, END)
            arrivals = take(video, count * FRAMES)
            problem_with(video, "has stopped" if live else "has ended")
            assert video.get(0) is None
        return arrivals, server


both_ways = pytest.mark.parametrize("live", [True, False], ids=["live", "recorded"])


@both_ways
@pytest.mark.parametrize("tag", ["#EXT-X-DISCONTINUITY", ""])
def test_times_that_go_back_lose_no_segment(tag, live):
    arrivals, _ = played([4, 5, tag, 0, 1], 4, live=live)
    assert shown(arrivals) == frames_of(4, 5, 0, 1)


def test_a_discontinuity_across_which_times_run_on_keeps_the_timeline():
    arrivals, _ = played([0, 1, "#EXT-X-DISCONTINUITY", 2], 3, live=True)
    assert {arrival.epoch for arrival in arrivals} == {0}


@both_ways
def test_a_gap_is_never_fetched(live):
    arrivals, server = played([0, 1, "#EXT-X-GAP", 99, 3], 3, live=live)
    assert (shown(arrivals), server.missed) == (frames_of(0, 1, 3), [])


@both_ways
def test_a_missing_segment_costs_only_itself(live):
    arrivals, server = played([0, 1, 99, 3, 4], 4, live=live)
    assert (shown(arrivals), server.missed) == (frames_of(0, 1, 3, 4), ["/99.m4s"])


def test_a_segment_that_is_listed_too_soon_is_asked_for_sparingly():
    with origin({"a.m3u8": playlist(0, 1)}) as server, receiving(f"{server.url}/a.m3u8") as video:
        wait_for(lambda: server.count("init.mp4"))
        late = server.files.pop("2.m4s")
        server.files["a.m3u8"] = playlist(0, 1, 2)
        wait_for(lambda: len(server.missed) == 3)
        server.files |= {"2.m4s": late, "a.m3u8": playlist(0, 1, 2, 3, END)}
        assert shown(take(video, 3 * FRAMES)) == frames_of(1, 2, 3)
    first_s, _, third_s = [asked_s for _, status, asked_s in server.asked if status == 404][:3]
    assert third_s - first_s > 0.4


def test_variables_are_defined_imported_and_taken_from_the_query():
    variables = '#EXT-X-DEFINE:NAME="kind",VALUE="m4s"\n#EXT-X-DEFINE:QUERYPARAM="token"'
    files = {
        "all.m3u8": master(("BANDWIDTH=1", "a.m3u8?t={$token}")).replace("\n", f"\n{variables}\n", 1),
        "a.m3u8": playlist('#EXT-X-DEFINE:IMPORT="kind"', "#EXTINF:0.2,\n1.{$kind}", END),
    }
    with origin(files) as server, receiving(f"{server.url}/all.m3u8?token=abc") as video:
        assert shown(take(video, FRAMES)) == frames_of(1)
    assert "/a.m3u8?t=abc" in [target for target, _, _ in server.asked]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["#EXTINF:1,\n{$unknown}"], "not a valid"),
        ([f'#EXT-X-DEFINE:NAME="a",VALUE="{"x" * 9000}"', "#EXTINF:1,\n" + "{$a}" * 999], "characters in one URL"),
        (["#EXTINF:nan,\n0.m4s"], "not a valid"),
        (["#\f" * 600_000], "500,000 lines"),
        (['#EXT-X-KEY:METHOD=AES-128,URI="key"', "#EXTINF:1,\n0.ts"], "its key is wrong"),
    ],
    ids=["unknown variable", "long variable", "length", "form feeds", "key"],
)
def test_a_bad_playlist_is_named(lines, words):
    with origin({"a.m3u8": playlist(*lines), "key": bytes(16)}) as server, receiving(f"{server.url}/a.m3u8") as video:
        problem_with(video, words)


def test_a_flaw_in_a_tag_that_is_not_needed_costs_nothing():
    arrivals, _ = played(["#EXT-X-TARGETDURATION:0.2", "#EXT-X-PROGRAM-DATE-TIME:noon", 0], 1, live=False)
    assert shown(arrivals) == frames_of(0)


def test_a_redundant_variant_takes_over():
    files = {"all.m3u8": master(*(("BANDWIDTH=9,RESOLUTION=176x144", uri) for uri in ("lost.m3u8", "b.m3u8")))}
    with origin(files | {"b.m3u8": playlist(2, END)}) as server, receiving(f"{server.url}/all.m3u8") as video:
        assert shown(take(video, FRAMES)) == frames_of(2)
        assert "backup 1" in problem_with(video, "has ended")


@pytest.mark.parametrize(("name", "segment"), [(None, 2), ("640x360-2", 3), ("1920x1080", 1)])
def test_sdr_is_preferred_and_any_rendition_can_be_named(name, segment):
    stated = [
        'BANDWIDTH=9,RESOLUTION=3840x2160,CODECS="dvh1.05.06"',
        "BANDWIDTH=8,RESOLUTION=1920x1080,VIDEO-RANGE=PQ",
        "BANDWIDTH=7,RESOLUTION=640x360",
        "BANDWIDTH=6,RESOLUTION=640x360",
    ]
    files = {f"{at}.m3u8": f"#EXTM3U\n#EXTINF:0.2,\n{at}.ts\n{END}" for at in range(4)}
    files["all.m3u8"] = master(*zip(stated, files, strict=True))
    with origin(files) as server, receiving(f"{server.url}/all.m3u8", InputOptions(rendition=name)) as video:
        assert shown(take(video, FRAMES)) == frames_of(segment)


def test_a_rendition_that_is_not_there_is_named():
    files = {"all": master(("BANDWIDTH=1,RESOLUTION=640x360", "a.m3u8"))}
    with origin(files) as server, receiving(f"{server.url}/all", InputOptions(rendition="1x1")) as video:
        problem_with(video, "has no rendition 1x1. It has 640x360.")


def test_aes_needs_no_temporary_folder(monkeypatch):
    monkeypatch.setattr("video_io.inputs.transports.chunks.RawInput.__init__", None)  # which FFmpeg's cipher went by
    with origin({"key": b"k" * 16}) as server:
        plain, cipher = server.files["1.ts"], Cipher(algorithms.AES(b"k" * 16), modes.CBC((7).to_bytes(16))).encryptor()
        padding = 16 - len(plain) % 16
        server.files["secret"] = cipher.update(plain + bytes([padding]) * padding)
        lines = "#EXTM3U", "#EXT-X-MEDIA-SEQUENCE:7", '#EXT-X-KEY:METHOD=AES-128,URI="key"', "#EXTINF:0.2,\nsecret", END
        server.files["a.m3u8"] = "\n".join(lines)
        with receiving(f"{server.url}/a.m3u8") as video:
            assert shown(take(video, FRAMES)) == frames_of(1)


def in_parts(count, control=""):
    """Three parts make a segment, which is listed whole too."""
    lines = [control]
    for part in range(count):
        lines.append(f'#EXT-X-PART:DURATION={LENGTH_S},URI="{part}.m4s"')
        lines += [f"#EXTINF:0.6,\nwhole{part}.m4s"] * (part % 3 == 2)
    return playlist(*lines)


def test_parts_are_read_as_they_come_from_the_last_that_can_be_decoded_alone():
    with origin({"a.m3u8": in_parts(5)}) as server, receiving(f"{server.url}/a.m3u8") as video:
        wait_for(lambda: server.count("4.m4s"))
        server.files["a.m3u8"] = in_parts(7)
        assert shown(take(video, 4 * FRAMES)) == frames_of(3, 4, 5, 6)
    assert server.missed == []


@pytest.mark.realtime
def test_a_server_that_can_hold_a_request_is_asked_once_for_each_part():
    control, queries, published = "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES", [], threading.Semaphore(0)

    def held(query):
        if query:
            queries.append(dict(parse_qsl(query)))
            published.acquire(timeout=5)
        return in_parts(2 + len(queries), control)

    with origin({"a.m3u8": held}) as server, receiving(f"{server.url}/a.m3u8") as video:
        for count in (1, 2):
            wait_for(lambda count=count: len(queries) == count)
            time.sleep(0.4)
            before_s = time.monotonic()
            published.release()
        last = take(video, 4 * FRAMES)[-1]
        assert (before_s < last.arrived_s < math.inf, last.uncertainty_s < 0.3) == (True, True)
        assert server.count("a.m3u8") == 5  # with three at the start
        published.release(9)
    assert queries[:2] == [{"_HLS_msn": "0", "_HLS_part": "2"}, {"_HLS_msn": "1", "_HLS_part": "0"}]


@pytest.mark.realtime
def test_a_playlist_is_left_in_peace_until_a_segment_is_due():
    def lasting(*numbers):
        return playlist(*(f"#EXTINF:6,\n{number}.m4s" for number in numbers))

    with origin({"a.m3u8": lasting(0)}) as server, receiving(f"{server.url}/a.m3u8"):
        wait_for(lambda: server.count("a.m3u8") > 3)
        server.files["a.m3u8"] = lasting(0, 1)
        wait_for(lambda: server.count("1.m4s"))
        before = server.count("a.m3u8")
        wait_for(lambda: server.count("a.m3u8") >= before + 2)
    assert server.asked[-1][2] - server.asked[-2][2] > 0.35
