"""When captions count as lost: in files, from feature files, and on a live link."""

from dataclasses import replace
from fractions import Fraction

import msgpack
import pytest

import rrcal
from core.media.picture import NO_CAPTIONS, Captions, VideoFormat
from dest_agent.alerts.policy import CONDITIONS
from dest_agent.history.rows import sample_of
from rrcal.feature_files import wire_bytes
from tests.support.captions import CEA_608, PADDING, TELETEXT_DESCRIPTOR, captioned, teletext, with_subtitles
from tests.support.simulated_link import SimulatedLink
from video_io.files.reader import VideoFile

VIDEO = VideoFormat(176, 144, Fraction(10))


def lost(result):
    return "captions_lost" in {notice.code for notice in result.warnings}


def test_a_file_is_warned_of_where_only_padding_is_left(tmp_path):
    def made(name, cc_data):
        return captioned(tmp_path / name, lambda index: cc_data, frames=30, format=VIDEO)

    source, padded = made("source.ts", CEA_608), made("padded.ts", PADDING)
    result = rrcal.calibrate(source, padded)
    assert (lost(result), dict(result.captions)) == (True, {"source": ("cea_608",), "output": ()})
    converted = rrcal.calibrate(source, with_subtitles(made("converted.ts", b""), teletext(), TELETEXT_DESCRIPTOR))
    assert (lost(converted), converted.captions.output) == (False, ("teletext",))

    messages, features = list(wire_bytes(VideoFile(source))), tmp_path / "source.rrf"
    features.write_bytes(b"".join(messages))
    assert lost(rrcal.calibrate(features, padded))
    features.write_bytes(b"".join(msgpack.packb(msgpack.unpackb(message)[:19]) for message in messages))
    older = rrcal.calibrate(features, padded)
    assert (lost(older), older.captions.source, older.withheld["captions.source"]) == (False, None, "older_source")


class CaptionedLink(SimulatedLink):
    """`speaking` gives, for a picture's time, whether it has a caption."""

    def __init__(self, delay_s, speaking):
        super().__init__(VIDEO, delay_s)
        self.passes = True
        self._pictures = (
            replace(picture, captions=Captions.CEA_708 if speaking(picture.time_s) else NO_CAPTIONS)
            for picture in self._pictures
        )
        add_arrival = self.link.add_arrival
        self.link.add_arrival = lambda arrival: add_arrival(
            arrival if self.passes else replace(arrival, picture=replace(arrival.picture, captions=NO_CAPTIONS))
        )


@pytest.mark.slow
def test_live_it_is_an_incident_until_they_are_back():
    link = CaptionedLink(0.4, lambda time_s: round(10 * time_s) % 20 == 0)
    assert dict(link.run(6)[-1].result.captions) == {"source": ("cea_708",), "output": ("cea_708",)}
    link.passes = False
    result = link.run(17)[-1].result
    assert (result.faults, lost(result), result.captions.output) == (("captions_lost",), True, ())
    assert (sample_of(result).source_captions, CONDITIONS["captions_lost"]) == (("cea_708",), "captions_lost")
    link.passes = True
    assert link.run(4)[-1].result.faults == ()
    assert [(event.kind, event.ending) for event in link.record.values()] == [("captions_lost", "mended")]


@pytest.mark.slow
def test_a_pause_on_a_link_that_is_20_s_late_is_no_fault():
    link = CaptionedLink(20, lambda time_s: time_s < 2 or time_s > 22)
    results = [update.result for update in link.run(46)]
    assert (results[-1].status, results[-1].captions.output) == ("locked", ("cea_708",))
    assert not any(map(lost, results))


@pytest.mark.slow
def test_other_content_need_not_have_the_sources_captions():
    link = CaptionedLink(0.4, lambda time_s: True)
    link.run(5)
    link.other_content = True
    assert not any(lost(update.result) for update in link.run(15))
