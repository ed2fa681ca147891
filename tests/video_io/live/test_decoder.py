from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.choices import Scan
from tests.support.footage import QCIF, footage, h264, read, retimed, write
from tests.support.forms import hevc_fields, soft_telecine
from video_io.inputs.demuxer import Demuxer
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.request import request_for
from video_io.live.decoder import LiveDecoder
from video_io.live.receiver import Received


def decoded(path, shed=()):
    """Packet n arrives at n / 30 s."""
    options = InputOptions()
    decoder = LiveDecoder(options)
    with Demuxer(request_for(locate(path), options), options) as demuxer:
        demuxer.track.decoder.thread_type = "SLICE"
        packets = [packet for packet in demuxer.container.demux() if packet.size]
    received = (Received(p, demuxer.track, n + 1, n / 30, n / 30, True) for n, p in enumerate(packets) if n not in shed)
    return [*(arrival for packet in received for arrival in decoder.add(packet)), *decoder.finish()], decoder


def test_a_picture_arrives_with_the_packet_that_let_it_out(tmp_path):
    path = write(tmp_path / "a.mp4", footage(QCIF, 20), h264(25, bf="1", b_strategy="0"))
    arrivals, _ = decoded(path)
    assert [round(a.arrived_s * 30) for a in arrivals] == [*range(1, 20), 19]
    assert [a.picture.time_s for a in arrivals] == [n / 30 for n in range(20)]


def test_after_shed_packets_it_waits_for_a_key_frame_and_counts_what_it_missed(tmp_path):
    path = write(tmp_path / "a.mp4", footage(QCIF, 30), h264(25, bf="0", g="10"))
    arrivals, decoder = decoded(path, shed=range(12, 15))
    assert [a.picture.index for a in arrivals] == [*range(12), *range(20, 30)]
    assert decoder.unread_frames == 5
    clean = read(path)
    assert all(np.array_equal(a.picture.y, clean[round(a.picture.time_s * 30)].y) for a in arrivals)


@pytest.mark.parametrize(
    ("true", "flagged", "code"),
    [
        (Scan.PROGRESSIVE, Scan.TOP_FIRST, "interlace_flag"),
        (Scan.TOP_FIRST, Scan.PROGRESSIVE, "interlace_flag"),
        (Scan.TOP_FIRST, Scan.BOTTOM_FIRST, "field_order_flag"),
        (Scan.TOP_FIRST, Scan.TOP_FIRST, None),
    ],
)
def test_a_wrong_flag_is_overruled_within_a_second(true, flagged, code, tmp_path):
    arrivals, decoder = decoded(write(tmp_path / "a.y4m", footage(replace(QCIF, scan=true), 40), scan=flagged))
    assert {arrival.picture.format.scan for arrival in arrivals[30:]} == {true}
    assert (decoder.notice and decoder.notice.code) == code


def test_a_channel_that_goes_from_film_to_interlaced_video_is_followed(tmp_path):
    pictures = retimed(footage(QCIF, 60) + footage(replace(QCIF, scan=Scan.TOP_FIRST), 40), scan=Scan.TOP_FIRST)
    arrivals, decoder = decoded(write(tmp_path / "a.y4m", pictures))
    assert [arrivals[index].picture.format.scan for index in (59, 99)] == [Scan.PROGRESSIVE, Scan.TOP_FIRST]
    assert decoder.notice is None


def test_a_channel_that_goes_back_to_film_is_followed(tmp_path):
    pictures = retimed(footage(replace(QCIF, scan=Scan.TOP_FIRST), 40) + 3 * footage(QCIF, 100), scan=Scan.TOP_FIRST)
    arrivals, _ = decoded(write(tmp_path / "a.y4m", pictures))
    assert [arrivals[index].picture.format.scan for index in (39, -1)] == [Scan.TOP_FIRST, Scan.PROGRESSIVE]


def test_slow_interlaced_video_stays_interlaced_through_heavy_coding(tmp_path):
    pictures = retimed(6 * footage(replace(QCIF, scan=Scan.TOP_FIRST), 55, clips=["carphone_pristine"]))
    arrivals, _ = decoded(write(tmp_path / "a.ts", pictures, h264(34)))
    assert {arrival.picture.format.scan for arrival in arrivals} == {Scan.TOP_FIRST}


def test_fields_are_woven_and_repeated_fields_are_timed_as_in_a_file(tmp_path):
    interlaced = replace(QCIF, scan=Scan.TOP_FIRST)
    arrivals, _ = decoded(hevc_fields(tmp_path / "a.ts", footage(interlaced, 10)))
    assert [(a.picture.format, a.picture.time_s) for a in arrivals] == [(interlaced, n / 30) for n in range(10)]
    arrivals, _ = decoded(soft_telecine(tmp_path / "a.m2v", footage(QCIF, 13)))
    assert (arrivals[12].picture.format.rate, arrivals[12].picture.time_s) == (Fraction(24000, 1001), 0.5005)


def test_only_a_picture_that_lost_data_is_marked_as_damaged(tmp_path):
    path = write(tmp_path / "a.ts", footage(QCIF, 30), h264(10, bf="0", g="10"))
    assert not any(arrival.picture.damaged for arrival in decoded(path)[0])
    data = path.read_bytes()
    starts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\x00"]
    path.write_bytes(data[: starts[15] + 188] + data[starts[15] + 2 * 188 :])
    damaged = {arrival.picture.index for arrival in decoded(path)[0] if arrival.picture.damaged}
    assert 15 in damaged
    assert damaged <= {14, 15, 16}  # the demuxer's mark may come with a neighbour
