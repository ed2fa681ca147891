import io

import av
import numpy as np
import pytest

from core.choices import Codec
from core.media.samples import Samples
from rrcal.lab.link import Coder
from rrcal.lab.multiplex import MAP_PID, Multiplex
from rrcal.lab.playout import Showing
from tests.support.footage import QCIF, footage
from video_io.encode.sound import SoundEncoder
from video_io.inputs.transports.tables import PACKET_BYTES, Tables

CLICK_S = 0.5


@pytest.fixture(scope="module")
def video():
    coder = Coder(Codec.H264, None)
    return [(coder.code(Showing(picture, QCIF, 0)), picture.time_s) for picture in footage(QCIF, 30)]


def with_a_click(video, rate, channels):
    """In the last channel, of sound that starts at an odd time."""
    first, encoder, multiplex = round(0.1234 * rate), SoundEncoder(), Multiplex()
    values = np.zeros((channels, rate), np.float32)
    values[-1] = 0.5 * np.exp(-((((first + np.arange(rate)) / rate - CLICK_S) / 0.0005) ** 2))
    for at in range(0, rate, 700):
        multiplex.add(encoder.add(Samples(values[:, at : at + 700], rate, (first + at) / rate, ("FC",) * channels)))
    multiplex.add(encoder.finish())
    return b"".join([*(multiplex.joined(*picture) for picture in video), multiplex.rest()])


@pytest.mark.parametrize(("rate", "channels"), [(48_000, 2), (44_100, 1), (8000, 3), (96_000, 6)])
def test_a_player_finds_a_click_at_its_time_with_priming_and_resampling_counted(video, rate, channels):
    with av.open(io.BytesIO(with_a_click(video, rate, channels))) as container:
        frames = list(container.decode(video=0, audio=0))
    pictures = [frame.time for frame in frames if isinstance(frame, av.VideoFrame)]
    sounds = [frame for frame in frames if isinstance(frame, av.AudioFrame)]
    times_s = np.hstack([frame.time + np.arange(frame.samples) / frame.rate for frame in sounds])
    values = np.hstack([frame.to_ndarray() for frame in sounds])
    assert pictures == pytest.approx([time_s for _, time_s in video], abs=1e-5)
    assert np.average(times_s, weights=values[-1] ** 2) == pytest.approx(CLICK_S, abs=2e-5)
    assert (len(values), values.max(), times_s[-1] > 1.12) == (channels, pytest.approx(0.5, abs=0.01), True)


def test_the_programme_map_is_sound_and_lists_both_streams(video):
    stream, tables = with_a_click(video, 48_000, 2), Tables()
    for packet in (stream[at : at + PACKET_BYTES] for at in range(0, len(stream), PACKET_BYTES)):
        if (pid := int.from_bytes(packet[1:3]) & 0x1FFF) in (0, MAP_PID):
            tables.add(pid, packet)
    assert [each.kind for each in tables.streams] == [0x1B, 0x81]


def test_without_sound_the_video_is_untouched(video):
    assert [Multiplex().joined(*picture) for picture in video] == [data for data, _ in video]
