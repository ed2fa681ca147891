from itertools import islice

import pytest

from rrcal.lab.programme import programme
from tests.support.footage import QCIF, h264, read, write
from tests.support.forms import remux, silence

SECONDS = 40
NEVER_LATE_S = 600.0


@pytest.fixture(autouse=True)
def nothing_is_late(request, monkeypatch):
    """An input sheds what has waited a second, so a test that counts pictures would fail if the machine stood still."""
    if not request.node.get_closest_marker("system"):
        monkeypatch.setattr("video_io.live.playback.PICTURE_LATE_S", NEVER_LATE_S)
        monkeypatch.setattr("video_io.live.input.PACKET_LATE_S", NEVER_LATE_S)


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """With B-frames, and with audio as its first stream."""
    folder = tmp_path_factory.mktemp("clip")
    pictures = list(islice(programme(QCIF, seed=2), 30 * SECONDS))
    coded = write(folder / "video.mp4", pictures, h264(24, g="15", bf="2", sc_threshold="0"))
    remux(folder / "video.mkv", [coded])
    return remux(folder / "clip.mkv", [coded], before=lambda output: silence(output, SECONDS))


@pytest.fixture(scope="session")
def frame_numbers(clip):
    return {picture.y.tobytes(): picture.index for picture in read(clip)}
