"""A webhook's receiver on loopback, and live results to feed a watch with."""

import base64
import json
import socket
import threading
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from core.results.reading import Match, Reading
from core.results.result import Event
from dest_agent.incidents.log import Observation, Sighting
from dest_agent.link.faults import FaultWatch
from dest_agent.models import GapKind, LiveResult
from tests.support.agents import wait_for

SECRET = "whsec_" + base64.b64encode(b"a key that only the tests use...").decode()
PATH = "/services/T0/hunter2?token=hunter2"
NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
_FLOWING = {"video": {"width": 176, "height": 144, "frames_per_second": 30, "scan": "progressive"}}


def live_result(status="locked", *codes, at_s=0.0, link="lab", delay_ms=400, **fields):
    usual = {
        "delay": {"ms": delay_ms, "frames": 12, "confidence": 1} if status == "locked" else None,
        "dest": {} if status == "no_video" else _FLOWING,
        "source": None if status == "no_features" else _FLOWING,
        "warnings": [{"code": code, "message": f"About {code}."} for code in codes],
    }
    return LiveResult(status=status, method="precise", link=link, time=NOON + timedelta(seconds=at_s), **usual | fields)


def observation(now_s, *signs, **fields):
    """As a link would give it with this result, where no event dates its faults."""
    result = live_result(*signs, at_s=now_s, **fields)
    watch, at_s = FaultWatch(-1.0), 1000 + now_s
    lasting = {"degraded_picture": "degraded", "silent_output": "sound_loss"}
    ongoing = [Event(kind=lasting[code], time_s=at_s, duration_s=0, message="") for code in signs if code in lasting]
    match = Match(at_s, at_s) if result.delay else None
    watch.add_reading(Reading(result, match, ongoing=tuple(ongoing)), (at_s, at_s), -1000)
    sightings, well = watch.take(now_s)
    sightings = [replace(each, onset_seen=False) for each in sightings]
    for kind, end in ((GapKind.NO_VIDEO, result.dest), (GapKind.NO_FEATURES, result.source)):
        if end and end.video:
            well |= {kind}
        else:
            sightings.append(Sighting(kind, now_s, message=f"About {kind}.", onset_seen=False))
    return Observation(result, now_s, tuple(sightings), well)


@dataclass(frozen=True)
class Post:
    at_s: float
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def verified(self, secret=SECRET):
        return Webhook(secret).verify(self.body, self.headers)


class Hook:
    """It gives the `answers`, each a status and headers, and then 204. While it is down, its port refuses."""

    def __init__(self, *answers, tls=None, up=True):
        self.posts, self.answers, self._tls, self._up, self._server = [], list(answers), tls, up, None
        self._place = _reusable(0)  # holds the port, so that nothing else can come to listen there
        self.port = self._place.getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}{PATH}"

    def __enter__(self):
        if self._up:
            self.up()
        return self

    def __exit__(self, *_):
        self.down()
        self._place.close()

    def up(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                status, headers = hook.answers.pop(0) if hook.answers else (204, {})
                post = Post(time.monotonic(), self.path, dict(self.headers), body)
                hook.posts.append(post)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler, bind_and_activate=False)
        self._server.socket.close()
        self._server.socket = _reusable(self.port)
        self._server.server_activate()
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def down(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()

    def told(self):
        return [(post.json["type"], post.json["data"]["kind"]) for post in self.posts]

    def wait_for(self, count):
        wait_for(lambda: len(self.posts) >= count, every_s=0.01)
        return self.posts[count - 1]


def _reusable(port):
    place = socket.socket()
    place.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    place.bind(("127.0.0.1", port))
    return place
