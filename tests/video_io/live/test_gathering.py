import time

import numpy as np

from tests.support.agents import wait_for
from tests.support.footage import QCIF, footage, h264, write
from tests.support.receiving import receiving, sending, take
from video_io.live import playback


def test_the_reader_and_the_thread_take_turns_at_decoding_and_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "MAX_PICTURES", 4)  # so that most of the stream waits as packets
    data = write(tmp_path / "video.ts", footage(QCIF, 60), h264(20, g="10", tune="zerolatency")).read_bytes()
    with sending(data) as url, receiving(url) as video:
        whole = take(video, 50)
    with sending(data) as url, receiving(url) as video:
        arrivals = take(video, 8)
        assert [*video.gathered(time.monotonic())] == []

        def gather(count):
            for arrival in video.gathered(time.monotonic() + 10):
                arrivals.append(arrival)
                if len(arrivals) == count:
                    return True
            return False

        for count in (25, 50):
            wait_for(lambda count=count: gather(count), every_s=0.01)
            arrivals += take(video, 5)
        assert video.shed_frames == 0
    assert [each.picture.index for each in arrivals] == list(range(55))
    for ours, theirs in zip(arrivals, whole, strict=False):
        np.testing.assert_array_equal(ours.picture.y, theirs.picture.y)
