"""The thread that drives one link from its input, the network and the clocks."""

import logging
import threading
import time
from collections import Counter, deque
from datetime import UTC, datetime

from core.errors import InputError
from core.result import Notice, Status
from dest_agent.config import LinkConfig
from dest_agent.ends import InputState
from dest_agent.gate import SILENCE_S, Delivery, Gate, Request, SecondSource
from dest_agent.history.rows import sample_of
from dest_agent.history.writer import HistoryWriter
from dest_agent.link import BEHIND, STALE_S, LiveLink
from dest_agent.models import LiveEvent, LiveResult, Motion
from dest_agent.refusal import Refusal
from video_io.live import LiveInput

log = logging.getLogger(__name__)

UPDATE_S = 0.55  # a little over half the time between batches, each of which also brings an update
SLOW_UPDATE_S = 0.05
TURN_S = 1.0  # the longest that one link waits for the others
POLL_S = 0.03
STUCK_S = 30.0
RETRY_S = 1.0
WAITING_REQUESTS = 32

RIVAL = Notice(code="second_source", message="A second source agent is calling under this link's name, and is refused.")
FAILED = Notice(code="internal_error", message="Measuring failed and is starting again. The agent's log has the cause.")


def wall_time() -> datetime:
    """Only ever a label: nothing is measured by a clock that can be stepped."""
    return datetime.fromtimestamp(round(time.time(), 3), UTC)


class LinkRunner:
    """`admit` and `result` are for the event loop, which never waits for this thread."""

    def __init__(self, config: LinkConfig, history: HistoryWriter, turn: threading.Lock) -> None:
        self.config = config
        self.motion = Motion()
        self.event_counts: Counter[str] = Counter()
        self._history, self._turn = history, turn
        self._gate = Gate()
        self._deliveries: deque[Delivery] = deque()
        self._input: LiveInput | None = None
        self._input_error: str | None = None
        self._rival_s = self._sampled_s = self._opened_s = float("-inf")
        self._published = time.monotonic(), self._blank(Status.NO_VIDEO)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link {config.name}", daemon=True)

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self._published[0] > STUCK_S

    def open_input(self) -> None:
        self._opened_s = time.monotonic()
        video = LiveInput(self.config.input, self.config.options)
        video.start()
        self._input = video

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def admit(self, request: Request) -> None:
        if len(self._deliveries) >= WAITING_REQUESTS:
            raise Refusal(429, "busy", "This link has not yet taken in the features that came before.")
        try:
            delivery = self._gate.admit(request)
        except SecondSource:
            self._rival_s = request.received_s
            raise
        if delivery:
            self._deliveries.append(delivery)

    def result(self) -> LiveResult:
        made_s, result = self._published
        return result if time.monotonic() - made_s < STALE_S else self._blank(Status.ACQUIRING, BEHIND)

    def record(self, event: LiveEvent) -> None:
        self.event_counts[event.kind] += 1
        self._history.add(self.config.name, event)

    def _blank(self, status: Status, *warnings: Notice) -> LiveResult:
        name, method = self.config.name, self.config.method
        return LiveResult(status=status, method=method, link=name, time=wall_time(), warnings=warnings)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._measure()
            except Exception:
                log.exception("Link %s: measuring failed, and starts again.", self.config.name)
                self._publish(self._blank(Status.ACQUIRING, FAILED))
                self._stopping.wait(RETRY_S)
        if self._input:
            self._input.close()

    def _measure(self) -> None:
        link = LiveLink(self.config.name, self.config.method, self.config.max_delay, time.monotonic())
        due_s, interrupted = 0.0, True
        while not self._stopping.is_set():
            self._take_picture(link)
            delivered = self._take_deliveries(link)
            now_s = time.monotonic()
            if delivered or (link.interrupted(now_s) and not interrupted):
                due_s = min(due_s, now_s)
            if now_s >= due_s and self._update_in_turn(link, now_s, overdue=now_s > due_s + TURN_S):
                due_s, interrupted = self._next_update_s(now_s), link.interrupted(now_s)
        for event in link.close(time.monotonic(), wall_time()):
            self.record(event)

    def _update_in_turn(self, link: LiveLink, now_s: float, overdue: bool) -> bool:
        """Updates that run together fight over the interpreter and all run slower, so they take turns if they can."""
        my_turn = self._turn.acquire(blocking=False)
        try:
            if may := my_turn or overdue or link.interrupted(now_s):
                self._update(link, now_s)
        finally:
            if my_turn:
                self._turn.release()
        return may

    def _next_update_s(self, began_s: float) -> float:
        """On a busy agent, a locked link goes without the update between one batch and the next."""
        now_s, locked = time.monotonic(), self._published[1].status is Status.LOCKED
        return now_s + UPDATE_S * (2 if locked and now_s - began_s > SLOW_UPDATE_S else 1)

    def _take_picture(self, link: LiveLink) -> None:
        if self._input is None and time.monotonic() - self._opened_s > RETRY_S:
            try:
                self.open_input()
            except InputError as error:
                self._input_error = str(error)
        if self._input is None:
            self._stopping.wait(POLL_S)
        elif arrival := self._input.get(POLL_S):
            link.add_arrival(arrival)

    def _take_deliveries(self, link: LiveLink) -> bool:
        deliveries = [self._deliveries.popleft() for _ in range(len(self._deliveries))]
        for delivery in deliveries:
            link.add_delivery(delivery)
        return any(delivery.features for delivery in deliveries)

    def _update(self, link: LiveLink, now_s: float) -> None:
        state = InputState(self._input_error)
        if video := self._input:
            state = InputState(video.problem, video.backlog_s, video.shed_frames)
        update = link.update(now_s, wall_time(), state)
        warnings = list(update.result.warnings)
        # A source that has restarted is refused too, until the one before it has been silent long enough.
        if now_s - self._rival_s < SILENCE_S and not link.interrupted(now_s):
            warnings.append(RIVAL)
        if problem := self._history.problem:
            warnings.append(Notice(code="history_failed", message=problem))
        self._publish(update.result.model_copy(update={"warnings": tuple(warnings)}))
        self.motion = link.motion(now_s)
        for event in update.events:
            self.record(event)

    def _publish(self, result: LiveResult) -> None:
        now_s, changed = time.monotonic(), result.status is not self._published[1].status
        self._published = now_s, result
        if changed:
            log.info("Link %s: %s", result.link, " ".join([f"{result.status}.", *(w.message for w in result.warnings)]))
        if changed or now_s - self._sampled_s > 0.75:
            self._sampled_s = now_s
            self._history.add(result.link, sample_of(result))
