import threading
import time
from itertools import islice
from multiprocessing import Pipe

import pytest

from dest_agent.link_config import LinkConfig
from dest_agent.workers import measurer
from rrcal.lab.programme import programme
from tests.support.footage import QCIF, write
from video_io.live.input import LiveInput


@pytest.mark.realtime
def test_shedding_is_told_without_waiting_for_the_next_update(tmp_path, monkeypatch):
    video = write(tmp_path / "video.mkv", list(islice(programme(QCIF, seed=2), 300)))
    slow, quick_get = threading.Event(), LiveInput.get
    monkeypatch.setattr(LiveInput, "get", lambda *given: time.sleep(0.1 * slow.is_set()) or quick_get(*given))
    monkeypatch.setattr(measurer, "UPDATE_S", 3600)
    ours, theirs = Pipe()
    thread = threading.Thread(target=measurer.Measurer(LinkConfig(name="lab", input=str(video)), theirs).run)

    def next_result():
        while ours.poll(10):
            if isinstance(message := ours.recv(), measurer.Report):
                return message.seen.result
        pytest.fail("No report came.")

    thread.start()
    with ours:
        next_result()  # the first
        assert next_result().dest.shed_frames == 0  # at a second of video
        slow.set()
        result = next_result()
    thread.join()
    assert result.dest.shed_frames > 0
    assert "overload" in {warning.code for warning in result.warnings}
