"""What live DASH origins do, played by a scripted one."""

import time
from contextlib import closing
from datetime import UTC, datetime
from email.utils import formatdate

import pytest

from tests.support.origin import FRAMES, LENGTH_S, SEGMENTS, frames_of, origin, shown
from tests.support.receiving import receiving, take
from video_io.inputs.location import locate
from video_io.inputs.transports.dash import Manifest
from video_io.inputs.transports.http import HttpClient

TIMELINES = {"numbers": "", "open timeline": '<S t="0" d="6" r="-1"/>', "future timeline": '<S t="0" d="6" r="99"/>'}


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def period(timeline="", attributes='start="PT0S"', first=0, more=""):
    plan = f'initialization="init.mp4" media="$Number$.m4s" timescale="30" startNumber="{first}"'
    inside = f"><SegmentTimeline>{timeline}</SegmentTimeline>" if timeline else ' duration="6">'
    return (
        f'<Period {attributes}><AdaptationSet mimeType="video/mp4"><SegmentTemplate {plan}{inside}</SegmentTemplate>'
        f'<Representation id="a" height="144" bandwidth="1"/>{more}</AdaptationSet></Period>'
    )


def live(start_s, inside):
    return f'<MPD type="dynamic" availabilityStartTime="{iso(start_s)}" timeShiftBufferDepth="PT4S">{inside}</MPD>'


def on_time(server, inside, *, ahead_s=0.0, late_s=0.0):
    """A stream begins now. Each segment is there from its end on, and from the eighth the pictures repeat."""
    start_s, files = time.time(), dict(server.files)
    for number in range(200):
        due_s, data = start_s + (number + 1) * LENGTH_S + late_s, files[f"{number % SEGMENTS}.m4s"]
        server.files[f"{number}.m4s"] = lambda _, due_s=due_s, data=data: data if time.time() >= due_s else None
    server.files["a.mpd"] = live(start_s + ahead_s, inside)
    return start_s - time.time() + time.monotonic()


def assert_unbroken(arrivals):
    numbers = shown(arrivals)
    assert numbers == [(numbers[0] + step) % (SEGMENTS * FRAMES) for step in range(len(numbers))]


@pytest.mark.realtime
@pytest.mark.parametrize("form", TIMELINES)
def test_nothing_is_asked_for_before_its_time(form):
    with origin({}) as server:
        start_s = on_time(server, period(TIMELINES[form]))
        with receiving(f"{server.url}/a.mpd") as video:
            arrivals = take(video, 3 * FRAMES)
    assert_unbroken(arrivals)
    assert server.missed == []
    beats = (arrivals[-1].arrived_s - start_s) / LENGTH_S
    assert (beats, arrivals[-1].uncertainty_s) == (pytest.approx(round(beats), abs=0.1), 0)


@pytest.mark.realtime
@pytest.mark.parametrize(("scheme", "ahead_s"), [("http-xsdate", -40), ("http-iso", 40), ("direct", -40), ("", -40)])
def test_the_packagers_clock_is_followed(scheme, ahead_s):
    with origin({"time": lambda _: iso(time.time() + ahead_s)}) as server:
        timing = f'<UTCTiming schemeIdUri="urn:mpeg:dash:utc:{scheme}:2014" value="VALUE"/>' if scheme else ""
        on_time(server, period() + timing, ahead_s=ahead_s)
        text = server.files["a.mpd"]
        server.files["a.mpd"] = lambda _: text.replace(
            "VALUE", iso(time.time() + ahead_s) if scheme == "direct" else "time"
        )
        if not scheme:
            server.headers = lambda: f"Date: {formatdate(time.time() + ahead_s, usegmt=True)}\r\n"
        with receiving(f"{server.url}/a.mpd") as video:
            assert_unbroken(take(video, 2 * FRAMES))
    assert len(server.missed) <= (0 if "http" in scheme else 1)  # the others are known to half a second


@pytest.mark.realtime
def test_a_packager_that_runs_late_is_given_longer_and_its_times_are_doubted():
    with origin({}) as server:
        on_time(server, period(), late_s=0.7)
        with receiving(f"{server.url}/a.mpd") as video:
            arrivals = take(video, 7 * FRAMES)
    assert_unbroken(arrivals)
    assert len(server.missed) <= 5
    assert arrivals[-1].uncertainty_s > 0.5


@pytest.mark.parametrize("attributes", ['start="PT60S"', 'xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="ad"'])
def test_an_announced_period_with_nothing_in_it_does_not_stop_the_picture(attributes):
    with origin({}) as server:
        on_time(server, period() + f"<Period {attributes}/>")
        with receiving(f"{server.url}/a.mpd") as video:
            assert_unbroken(take(video, FRAMES))


def test_a_period_whose_times_go_back_loses_no_segment():
    periods = (period(attributes='duration="PT0.4S"', first=first) for first in (4, 0))
    with origin({"a.mpd": f"<MPD>{''.join(periods)}</MPD>"}) as server, receiving(f"{server.url}/a.mpd") as video:
        assert shown(take(video, 4 * FRAMES)) == frames_of(4, 5, 0, 1)


def listings(files, count=1):
    with origin(files) as server, closing(HttpClient(locate(f"{server.url}/a.mpd"), None)) as http:
        manifest = Manifest(http)
        return [[one.resource.url.rpartition("/")[2] for one in manifest.load().segments] for _ in range(count)]


@pytest.mark.parametrize("repeats", [-1, 9_999_999])
def test_a_stream_that_has_run_for_a_week_lists_only_its_time_shift_depth(repeats):
    (names,) = listings({"a.mpd": live(time.time() - 604_800, period(f'<S t="0" d="6" r="{repeats}"/>'))})
    assert 20 <= len(names) <= 30
    assert int(names[-1].removesuffix(".m4s")) == pytest.approx(604_800 / LENGTH_S, abs=50)


def test_a_timeline_that_has_nothing_to_do_with_the_clock_is_taken_as_listed():
    files = {"a.mpd": live(time.time() - 5, period('<S t="9000000" d="6" r="1"/>'))}
    with origin(files) as server, receiving(f"{server.url}/a.mpd") as video:
        assert shown(take(video, 1)) == [FRAMES]


def test_a_manifest_is_reloaded_from_its_location():
    first, second = (period('<S t="0" d="6"/>', first=number) for number in (1, 2))
    files = {"a.mpd": live(0, f"<Location>b.mpd</Location>{first}"), "b.mpd": live(0, second)}
    assert listings(files, 2) == [["1.m4s"], ["2.m4s"]]


@pytest.mark.parametrize("attribute", ['dependencyId="a"', 'codecs="dvh1.05.06"'])
def test_a_dependent_layer_or_dolby_vision_is_not_chosen(attribute):
    other = f'<Representation id="b" height="999" {attribute}><SegmentTemplate media="other"/></Representation>'
    assert listings({"a.mpd": "<MPD>" + period('<S d="6"/>', more=other) + "</MPD>"}) == [["0.m4s"]]
