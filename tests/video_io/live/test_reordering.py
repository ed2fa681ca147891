import pytest

from tests.support.footage import QCIF, footage, h264, write
from video_io.inputs.demuxer import Demuxer
from video_io.inputs.location import locate
from video_io.inputs.options import InputOptions
from video_io.inputs.request import request_for
from video_io.live.decoder import LiveDecoder
from video_io.live.receiver import Received

GROUP = 20
B_FRAMES = {0: "0", 1: "1", 2: "3"}  # by the frames that a decoder must hold back


def coded(folder, depth, frames):
    """Its track, and its packets with times from zero."""
    coding = h264(25, bf=B_FRAMES[depth], b_strategy="0", g=str(GROUP), sc_threshold="0")
    path, options = write(folder / f"{depth}.ts", footage(QCIF, frames), coding), InputOptions()
    with Demuxer(request_for(locate(path), options), options) as demuxer:
        packets = [packet for packet in demuxer.container.demux() if packet.size]
    start = packets[0].pts
    for packet in packets:
        packet.pts, packet.dts = packet.pts - start, packet.dts - start
    return demuxer.track, packets


def lags(track, packets):
    """By picture, in frames, where packet n arrives at n / 30 s."""
    decoder = LiveDecoder(InputOptions())
    received = (Received(packet, track, n + 1, n / 30, n / 30, True) for n, packet in enumerate(packets))
    return [round((each.arrived_s - each.picture.time_s) * 30) for packet in received for each in decoder.add(packet)]


@pytest.mark.parametrize(("needed", "declared"), [(0, 1), (0, 2), (1, 2)])
def test_one_spoilt_header_that_deepens_the_decoder_adds_no_delay(needed, declared, tmp_path):
    track, packets = coded(tmp_path, needed, 3 * GROUP)
    spoilt = coded(tmp_path, declared, GROUP)[1][0]
    spoilt.pts, spoilt.dts, packets[GROUP] = packets[GROUP].pts, packets[GROUP].dts, spoilt
    found = lags(track, packets)
    assert track.decoder.reorder_depth == declared
    assert set(found[:10]) == set(found[-10:]) == {needed}


@pytest.mark.parametrize(("before", "after"), [(0, 1), (0, 2), (1, 2)])
def test_a_stream_that_begins_to_reorder_more_is_later_for_it(before, after, tmp_path):
    track, packets = coded(tmp_path, before, GROUP)
    found = lags(track, packets + coded(tmp_path, after, 3 * GROUP)[1][GROUP:])
    assert (set(found[:10]), set(found[-10:])) == ({before}, {after})
