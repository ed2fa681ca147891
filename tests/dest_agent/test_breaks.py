"""An advert that is spliced into live HLS, on real processes."""

import io
from contextlib import ExitStack
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

from tests.support.agents import AgentProcess, DestProcess, wait_for
from tests.support.feeds import Feed, PipeFeed, Show
from tests.support.footage import QCIF
from tests.support.hooks import SECRET, Hook
from tests.support.origin import master, origin

pytestmark = [pytest.mark.system, pytest.mark.realtime]

ADVERT_S, RATE = 14, 30


class HlsFeed(Feed):
    """Segments of a second, in two playlists. Only `signalled` has cue tags."""

    def __init__(self, show, files):
        super().__init__(show)
        self.advert, self._files, self._other = None, files, Show(show.video)

    def _connection(self):
        frames, lines, number, shown = self._due_frames(), ["#EXTM3U"], 0, 0
        while second := list(islice(frames, RATE)):
            if self.advert and shown <= ADVERT_S:
                tag = {0: f"#EXT-X-CUE-OUT:{ADVERT_S}", ADVERT_S: "#EXT-X-CUE-IN"}.get(shown)
                lines += [tag, "#EXT-X-DISCONTINUITY"] if tag else []
                if shown < ADVERT_S:
                    second = [(at, self._other.frame(at)[::-1]) for at in range(shown * RATE, (shown + 1) * RATE)]
                shown += 1
            self._files[f"live{number}.ts"] = self._coded(second)
            lines, number = [*lines, "#EXTINF:1,", f"live{number}.ts"], number + 1
            self._files["signalled.m3u8"] = "\n".join(lines)
            self._files["bare.m3u8"] = "\n".join(line for line in lines if "CUE" not in line)

    def _coded(self, frames):
        video, data = self.show.video, io.BytesIO()
        with av.open(data, "w", "mpegts", options={"mpegts_flags": "initial_discontinuity"}) as container:
            stream = container.add_stream("mpeg2video", video.rate, options={"flags": "low_delay"})
            stream.width, stream.height, stream.bit_rate = video.width, video.height, 2_000_000
            for index, planes in frames:
                frame = av.VideoFrame.from_ndarray(np.frombuffer(planes, np.uint8).reshape(-1, video.width), "yuv420p")
                frame.pts, frame.time_base = index, Fraction(1, RATE)
                container.mux(stream.encode(frame))
            container.mux(stream.encode(None))
        return data.getvalue()


def test_a_signalled_advert_is_planned_and_the_same_one_unsignalled_is_told(tmp_path):
    with ExitStack() as stack:
        show, hook, server = Show(QCIF), stack.enter_context(Hook()), stack.enter_context(origin({}))
        before = stack.enter_context(PipeFeed(tmp_path / "before", show))
        feed = stack.enter_context(HlsFeed(show, server.files))
        server.files["all.m3u8"] = master(("BANDWIDTH=1,RESOLUTION=176x144", "signalled.m3u8"))
        names, path = ("web-176x144", "bare"), tmp_path / "links.toml"
        path.write_text(
            f'[[links]]\nname = "web"\ninput = "{server.url}/all.m3u8"\nrenditions = "all"\n'
            f'[[links]]\nname = "bare"\ninput = "{server.url}/bare.m3u8"\nsource = "web"\n'
            f'[[webhooks]]\nurl = "{hook.url}"\nsecret = "{SECRET}"\n'
        )
        dest = stack.enter_context(DestProcess(tmp_path, "--config", path))
        flags = "--link", "web", "--to", dest.url
        stack.enter_context(AgentProcess(tmp_path / "source.log", "source", before.location, *flags))
        for name in names:
            dest.wait_for_status("locked", name)
        feed.advert = True

        def adverts(name):
            return [event for event in dest.events(name) if event["kind"] == "other_content"]

        for name in names:
            wait_for(lambda name=name: adverts(name) and not any(event["open"] for event in adverts(name)), every_s=0.5)
        assert [{event["planned"] for event in adverts(name)} for name in names] == [{True}, {False}]
        assert {post.json["data"]["link"] for post in hook.posts} == {"bare"}
