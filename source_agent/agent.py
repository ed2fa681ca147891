"""The source agent: one input, analysed once, sent to every destination."""

import logging
import secrets
import threading
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from core.errors import InputError
from core.media.samples import Samples
from core.timing.arrival import NOTABLE_UNCERTAINTY_S, ArrivalEnvelope
from protocol.codec import encode
from protocol.endpoint import check_link_name, check_token, link_path
from protocol.messages import FeatureMessage
from source_agent.connection import agent_url, route_url, trust
from source_agent.encoder import FeatureEncoder
from source_agent.sender import Sender
from video_io.heap import give_back, set_aside
from video_io.inputs.options import InputOptions
from video_io.live.decoder import Arrival
from video_io.live.input import LiveInput

LONGEST_WAIT_S = 1.5  # for a batch to fill; video that only trickles in must not look like none
log = logging.getLogger(__name__)

MAX_DESTINATIONS = 32
POLL_S = 0.1
STOP_S = 0.5
SHED_LOG_S = 10.0


class LiveEncoder:
    """Its messages also say when their pictures arrived."""

    def __init__(self, stream_id: int) -> None:
        self._encoder = FeatureEncoder(stream_id)
        self._envelope = ArrivalEnvelope()
        self._epoch: int | None = None
        self._made_s: float | None = None  # the arrival that ended the last batch

    def add(self, arrival: Arrival, send_ti4: bool = False) -> list[FeatureMessage]:
        messages = []
        if arrival.epoch != self._epoch:
            # One arrival offset cannot hold on both sides of a break in the timeline.
            messages = self.flush()
            self._envelope, self._epoch, self._made_s = ArrivalEnvelope(), arrival.epoch, None
        self._encoder.send_ti4 = send_ti4
        self._envelope.add(
            arrival.picture.time_s, arrival.arrived_s, arrival.idle_before, arrival.uncertainty_s, arrival.oversize
        )
        message = self._encoder.add(arrival.picture)
        overdue = self._made_s is not None and arrival.arrived_s - self._made_s > LONGEST_WAIT_S
        if message is None and overdue and not self._envelope.cadence_s:
            message = self._encoder.flush()
        self._made_s = arrival.arrived_s if message else self._made_s
        return messages + self._timed(message)

    def add_sound(self, samples: Samples) -> None:
        self._encoder.add_sound(samples)

    def flush(self) -> list[FeatureMessage]:
        return self._timed(self._encoder.flush())

    def _timed(self, message: FeatureMessage | None) -> list[FeatureMessage]:
        if message is None:
            return []
        if envelope := self._envelope.over(message.batch.start_s, message.batch.end_s):
            uncertainty_s = envelope.uncertainty_s if envelope.uncertainty_s > NOTABLE_UNCERTAINTY_S else 0.0
            message = replace(
                message, arrival_offset_s=envelope.offset_s, jitter_s=envelope.jitter_s, uncertainty_s=uncertainty_s
            )
        return [message]


@dataclass(frozen=True)
class SourceConfig:
    input: str = field(repr=False)
    links: tuple[str, ...]
    destinations: tuple[str, ...]
    options: InputOptions = field(default_factory=InputOptions)
    feature_token: str | None = field(default=None, repr=False)
    tls_ca: Path | None = None


class SourceAgent:
    def __init__(self, config: SourceConfig) -> None:
        paths = [f"{link_path(check_link_name(link))}/features" for link in config.links]
        urls = dict.fromkeys(route_url(agent_url(address), path) for address in config.destinations for path in paths)
        if len(urls) > MAX_DESTINATIONS:
            raise InputError(f"--to and the links' names make {len(urls)} streams; the limit is {MAX_DESTINATIONS}.")
        token = check_token(config.feature_token) if config.feature_token else None
        authorities = trust(config.tls_ca, needed=any(url.scheme == "https" for url in urls))
        stream_id = secrets.randbits(32)
        self._input = LiveInput(config.input, config.options, with_sound=True)
        self._encoder = LiveEncoder(stream_id)
        self._senders = [Sender(url, token, authorities, stream_id, self._load) for url in urls]
        self._problem: str | None = None
        self._warned: set[str] = set()
        self._shed_frames, self._shed_logged_s = 0, float("-inf")

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or an input that cannot come back has ended."""
        set_aside()
        self._input.start()
        try:
            for sender in self._senders:
                sender.start()
            while not stop.is_set() and self._step():
                self._report()
            self._send(self._encoder.flush())
            self._finish()
        finally:
            self._input.close()
        if self._input.failure:
            raise InputError(self._input.failure)

    def _step(self) -> bool:
        arrival = self._input.get(POLL_S)
        # Before the picture, which may end a message.
        for samples in self._input.take_sound():
            self._encoder.add_sound(samples)
        if arrival is None:
            return not self._input.ended
        self._send(self._encoder.add(arrival, send_ti4=any(sender.wants_ti4 for sender in self._senders)))
        return True

    def _send(self, messages: list[FeatureMessage]) -> None:
        for message in map(encode, messages):
            for sender in self._senders:
                sender.add(message)
        if messages:
            give_back()

    def _load(self) -> tuple[float, int]:
        return self._input.backlog_s, self._input.shed_frames

    def _report(self) -> None:
        if (problem := self._input.problem) != self._problem:
            self._problem = problem
            log.info("%s", problem or "Video is arriving.")
        notices = self._input.notices
        for notice in notices:
            if notice.code not in self._warned:
                log.warning("%s", notice.message)
        self._warned = {notice.code for notice in notices}
        shed, now_s = self._input.shed_frames, time.monotonic()
        if shed > self._shed_frames and now_s - self._shed_logged_s > SHED_LOG_S:
            log.warning("This agent cannot keep up: %d more frames went unanalysed.", shed - self._shed_frames)
            self._shed_frames, self._shed_logged_s = shed, now_s

    def _finish(self) -> None:
        for sender in self._senders:
            sender.finish()
        deadline_s = time.monotonic() + STOP_S
        for sender in self._senders:
            sender.join(max(0.0, deadline_s - time.monotonic()))
