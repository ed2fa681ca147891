"""Signalled breaks: from SCTE-35's bytes and a playlist's tags to spans of the pictures' time."""

from collections import deque
from types import SimpleNamespace

import pytest

from tests.support.agents import wait_for
from tests.support.multiplex import packets
from tests.support.origin import FRAMES, origin, playlist
from tests.support.receiving import receiving, sending, take
from tests.support.sounds import SMALL, clip, with_programmes
from video_io.inputs.transports.cues import Cue, splice_cues
from video_io.inputs.transports.tables import checksum
from video_io.live.breaks import WRAP_S, Breaks
from video_io.live.decoder import Arrival

# The samples of SCTE 35, 14.1 and 14.2.
OPPORTUNITY = (
    "FC3034000000000000FFFFF00506FE72BD0050001E021C435545494800008E7FCF0001A599B00808000000002CA0A18A3402009AC9D17E"
)
INSERT = "FC302F000000000000FFFFF014054800008F7FEFFE7369C02EFE0052CCF500000000000A0008435545490000013562DBA30A"


def ticks(seconds, flags=0xFE << 32):
    return (flags | round(seconds * 90_000)).to_bytes(5)


def message(command, descriptors=b"", adjustment_s=0):
    body = b"\0" + ticks(adjustment_s, 0) + b"\0\xff\xff\xff" + command + len(descriptors).to_bytes(2) + descriptors
    data = b"\xfc" + (0x3000 | len(body) + 4).to_bytes(2) + body
    return data + checksum(data)


def insert(at_s=None, length_s=None, *, out=True, event=1, **more):
    flags = out << 7 | 0x4F | bool(length_s) << 5 | (at_s is None) << 4
    times = b"".join(ticks(each) for each in (at_s, length_s) if each is not None)
    return message(b"\5" + event.to_bytes(4) + bytes([0x7F, flags]) + times + bytes(4), **more)


def signal(at_s, kind, length_s=None):
    length = ticks(length_s, 0) if length_s else b""
    body = b"CUEI" + bytes([0, 0, 0, kind, 0x7F, 0xBF | bool(length_s) << 6]) + length + bytes([0, 0, kind, 0, 0])
    return message(b"\6" + ticks(at_s), bytes([2, len(body)]) + body)


CANCEL = message(b"\5\0\0\0\1\xff")


def test_the_standards_samples_are_read():
    (opportunity,), (splice,) = (splice_cues(bytes.fromhex(text)) for text in (OPPORTUNITY, INSERT))
    assert (opportunity.stamp_s, opportunity.duration_s) == pytest.approx((21388.766756, 307))
    assert (splice.stamp_s, splice.duration_s) == pytest.approx((21514.559089, 60.293567))


@pytest.mark.parametrize("text", [OPPORTUNITY, INSERT])
def test_a_damaged_message_says_nothing(text):
    data = bytes.fromhex(text)
    for at in range(len(data)):
        assert splice_cues(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]) == []
        assert at >= 30 or splice_cues(data[:at] + checksum(data[:at])) == []


def arrival(time_s, stamp_s, epoch=0, uncertainty_s=0.0):
    picture = SimpleNamespace(time_s=time_s, format=SMALL)
    return Arrival(picture, time_s, True, epoch, uncertainty_s, stamp_s, packet_number=1)


def spans(messages, first_stamp_s=100):
    """Each message comes at its second of the pictures' time."""
    breaks = Breaks(cues := deque())
    for time_s in range(30):
        cues += [(1, cue) for cue in splice_cues(messages.get(time_s, b""))]
        breaks.add(arrival(time_s, first_stamp_s + time_s))
    return [round(edge_s, 2) for span in breaks.spans for edge_s in span]


CASES = {
    "ahead": ({1: insert(105, 10)}, [5, 15]),
    "at once, repeated": ({2: insert(None, 10), 4: insert(None, 10)}, [2, 12]),
    "adjusted": ({1: insert(5, 10, adjustment_s=100)}, [5, 15]),
    "adjusted round the wrap": ({1: insert(WRAP_S - 5, 10, adjustment_s=110)}, [5, 15]),
    "moved": ({1: insert(105, 10), 2: insert(108, 10)}, [8, 18]),
    "no length": ({1: insert(105), 9: insert(115, out=False)}, []),
    "absurd": ({1: insert(105, 80_000)}, [5, 1805]),
    "cancelled": ({1: insert(105, 10), 3: CANCEL}, []),
    "early return": ({1: insert(105, 10), 6: insert(108, out=False, event=2), 9: insert(105, 10)}, [5, 8]),
    "late return": ({1: insert(105, 10), 12: insert(125, out=False)}, [5, 15]),
    "touching": ({1: insert(105, 5), 7: insert(110, 5, event=2)}, [5, 15]),
    "one id twice": ({1: insert(105, 5), 15: insert(120, 5)}, [5, 10, 20, 25]),
    "a break": ({1: signal(105, 0x22, 10), 7: signal(109, 0x23)}, [5, 9]),
    "an opportunity inside": ({1: signal(105, 0x22, 10), 2: signal(105, 0x34, 5), 7: signal(109, 0x35)}, [5, 15]),
    "a programme": ({1: signal(105, 0x10, 10)}, []),
}


@pytest.mark.parametrize("case", CASES)
def test_scte_35(case):
    messages, expected = CASES[case]
    assert spans(messages) == expected


def test_a_break_just_after_the_timestamps_wrap():
    assert spans({1: insert(2, 10)}, first_stamp_s=WRAP_S - 3) == [5, 15]


def test_the_leap_at_a_discontinuity_uses_up_none_of_a_break():
    breaks = Breaks(deque([(1, Cue("cue", 10, after_s=0))]))
    breaks.add(arrival(0, 100, uncertainty_s=0.03))
    breaks.add(arrival(2.04, 0, epoch=1, uncertainty_s=0.03))
    assert breaks.spans == ((0, pytest.approx(12)),)
    breaks.add(arrival(80, 78, epoch=1))
    assert breaks.spans == ()


def test_a_transport_stream_brings_its_breaks(tmp_path):
    data = clip(tmp_path / "a.ts", seconds=3, start_s=100).read_bytes()
    half = len(data) // 376 * 188
    data = with_programmes(data[:half] + packets(0x1F4, insert(102, 30)) + data[half:], {1: {0x100: 0x1B, 0x1F4: 0x86}})
    with sending(data) as url, receiving(url) as video:
        last = take(video, 60)[-1]
        start_s = 102 - last.stamp_s + last.picture.time_s
        assert video.breaks == (pytest.approx((start_s, start_s + 30)),)


DATE = "#EXT-X-PROGRAM-DATE-TIME:2027-01-05T00:00:00Z"
RANGE = '#EXT-X-DATERANGE:ID="a",START-DATE="2027-01-05T00:00:00.4Z"'
TAGS = {  # the playlist, and the breaks' edges
    "out": ([0, "#EXT-X-CUE-OUT:30", 1, 2, 3], [0.2, 30.2]),
    "in": ([0, "#EXT-X-CUE-OUT:DURATION=30", 1, 2, 3, "#EXT-X-CUE-IN", 4, 5], [0.2, 0.8]),
    "no length": ([0, "#EXT-X-CUE-OUT:0.2", 1, "#EXT-X-CUE-OUT", 2, 3, 4], [0.2, 0.4]),
    "joined midway": (["#EXT-X-CUE-OUT-CONT:ElapsedTime=20,Duration=30", 0, 1, 2], [-20, 10]),
    "joined midway, in short": (["#EXT-X-CUE-OUT-CONT:20/30", 0, "#EXT-X-CUE-OUT-CONT:20.2/30", 1, 2], [-20, 10]),
    "range": ([DATE, 0, f"{RANGE},PLANNED-DURATION=30,SCTE35-OUT=0xFC", 1, 2], [0.4, 30.4]),
    "range, by its message": ([DATE, 0, f"{RANGE},SCTE35-OUT=0x{INSERT}", 1, 2], [0.4, 60.69]),
    "range, cut short": (
        [DATE, f"{RANGE},PLANNED-DURATION=30,SCTE35-OUT=0xFC", 0, f"{RANGE},DURATION=5,SCTE35-IN=0xFC", 1],
        [0.4, 5.4],
    ),
    "another range": ([DATE, 0, f"{RANGE},DURATION=30", 1, 2], []),
}


@pytest.mark.parametrize("case", TAGS)
def test_hls_tags(case):
    lines, expected = TAGS[case]
    first = next(at for at, line in enumerate(lines) if line == 0)
    with origin({"a.m3u8": playlist(*lines[: first + 1])}) as server, receiving(f"{server.url}/a.m3u8") as video:
        wait_for(lambda: server.count("init.mp4"))
        server.files["a.m3u8"] = playlist(*lines, "#EXT-X-ENDLIST")
        take(video, FRAMES * sum(isinstance(line, int) for line in lines))
        assert [edge_s for span in video.breaks for edge_s in span] == pytest.approx(expected, abs=0.07)
