"""One link as the agent sees it: features go to its worker, and what comes back is published and stored."""

import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from core.results.reasons import explained
from core.results.result import Geometry, Notice, Status
from dest_agent.history.rows import sample_of
from dest_agent.history.writer import HistoryWriter
from dest_agent.incidents.log import Change, IncidentLog, News, Observation, Sighting
from dest_agent.incidents.origins import Neighbours, Origins
from dest_agent.incidents.point import Point
from dest_agent.incidents.tally import AlarmTally
from dest_agent.link.admission import SILENCE_S, Delivery
from dest_agent.link.ends import OVERLOAD_S
from dest_agent.link.live import BEHIND, STALE_S
from dest_agent.link_config import LinkConfig
from dest_agent.models import Ending, GapKind, LiveEvent, LiveResult, Motion, PointUpdate
from dest_agent.pictures.snapshots import Snapshots, Still
from dest_agent.pictures.store import PictureStore
from dest_agent.workers.measurer import RETRY_S, Failure, Report, wall_time
from dest_agent.workers.worker import Worker

log = logging.getLogger(__name__)

STUCK_S = 30.0
WAITING_REQUESTS = 32
FAILURE_SHOWN_S = 2.0  # a restart is over too soon for a reader to see it

RIVAL = Notice(code="second_source", message="A second source agent is calling under this link's name, and is refused.")
FAILED = Notice(code="internal_error", message="Measuring failed and is starting again. The agent's log has the cause.")

_LASTING = ("faults", "incidents", "planned", "source_name")  # a result's fields that do not go stale with it

Observer = Callable[[News], None]  # it must not wait


class LinkRunner:
    """`deliver` and `result` are for the event loop, which never waits for the worker."""

    def __init__(
        self,
        config: LinkConfig,
        history: HistoryWriter,
        pictures: PictureStore,
        observer: Observer,
        point: Point,
        lock: threading.RLock,
    ) -> None:
        self.point, self._origins = point, Origins(config.name, point)
        self.config, self._observer = config, observer
        self.motion = Motion()
        self.event_counts: Counter[str] = Counter()
        self.alarms = AlarmTally()
        self._history, self._pictures = history, pictures
        self._picture: Still | None = None
        self._geometry: Geometry | None = None  # the last, which a new worker tries first
        self._log, self._logging = IncidentLog(config.name, config.all_limits), lock
        self._deliveries: queue.SimpleQueue[Delivery | Change | None] = queue.SimpleQueue()
        self._worker: Worker | None = None
        self.rival_s = self._sampled_s = self._last_failed_s = float("-inf")
        self._failure: Sighting | None = None
        self._stall_s = (0.0, 0.0)
        self._published = time.monotonic(), self._blank(Status.NO_VIDEO)
        self._ending = Ending.AGENT_STOPPED
        self._stopping = threading.Event()
        self._listener = threading.Thread(target=self._listen, name=f"from {config.name}", daemon=True)

    @property
    def stuck(self) -> bool:
        return time.monotonic() - self._published[0] > STUCK_S

    def start(self, expected: Geometry | None = None) -> None:
        self._geometry = expected
        with suppress(OSError):  # the listener says why, and tries again
            self._worker = Worker(self.config, self._geometry)
        self._listener.start()
        threading.Thread(target=self._forward, name=f"to {self.config.name}", daemon=True).start()

    def stop(self, ending: Ending = Ending.AGENT_STOPPED) -> None:
        self._ending = ending
        self._stopping.set()
        self._deliveries.put(None)
        if worker := self._worker:
            worker.dismiss()

    def join(self, timeout_s: float) -> None:
        self._listener.join(timeout_s)
        if worker := self._worker:
            worker.kill()
        with self._logging:
            self._log.close(self._ending)
            self._store_changes()

    @property
    def busy(self) -> bool:
        return self._deliveries.qsize() >= WAITING_REQUESTS

    def deliver(self, delivery: Delivery) -> None:
        self._deliveries.put(delivery)

    def result(self) -> LiveResult:
        made_s, result = self._published
        fresh = time.monotonic() - made_s < STALE_S or self._failure is not None
        return (
            result
            if fresh
            else self._blank(Status.ACQUIRING, BEHIND).model_copy(
                update={name: getattr(result, name) for name in _LASTING}
            )
        )

    def picture(self) -> bytes | None:
        """The live picture, for only as long as the result that came with it is served."""
        picture = self._picture
        return picture.jpeg if picture and self.result().picture_time else None

    def inherit(self, events: Iterable[LiveEvent]) -> None:
        """The link's last incidents, from before this runner started."""
        with self._logging:
            self._log.inherit(events, time.monotonic(), wall_time())

    def record_absence(self, since: datetime, words: str) -> None:
        now_s, now = time.monotonic(), wall_time()
        away_s = max(0.0, (now - since).total_seconds())
        with self._logging:
            self._log.add(Sighting(GapKind.AGENT_DOWN, now_s - away_s, away_s, words, Ending.MENDED), now_s, now)
            self._store_changes()

    def record(self, sighting: Sighting) -> None:
        with self._logging:
            self._log.add(sighting, time.monotonic(), wall_time())
            self._store_changes()

    def place(self, neighbours: Neighbours) -> None:
        with self._logging:
            self._origins.neighbours = neighbours

    def reconfigure(self, config: LinkConfig) -> None:
        """With settings that differ only outside its measuring."""
        with self._logging:
            self.config = config
            self._log.set_limits(config.all_limits)
            self._store_changes()

    def point_update(self) -> PointUpdate | None:
        """With every incident that a later point may still ask about."""
        with self._logging:
            last, events = self.point.last, tuple(known.event for known in self.point.incidents())
        return last and last.model_copy(update={"events": events})

    def _store_changes(self) -> None:
        self._store(self._origins.absorb(self._log.take(), time.monotonic()))

    def _store(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self.event_counts[change.event.kind] += change.new
            self._history.add(self.config.name, change.event)

    def _blank(self, status: Status, *warnings: Notice) -> LiveResult:
        name, method, limits = self.config.name, self.config.method, self.config.lip_sync_limits
        blank = LiveResult(
            status=status,
            method=method,
            link=name,
            time=wall_time(),
            warnings=warnings,
            lip_sync_limits=limits,
            pictures=self.config.pictures,
        )
        return explained(blank)

    def _forward(self) -> None:
        while delivery := self._deliveries.get():
            if worker := self._worker:
                worker.send(delivery)

    def _listen(self) -> None:
        while not self._stopping.is_set() or self._worker:
            tried_s = time.monotonic()
            try:
                self._worker = self._worker or Worker(self.config, self._geometry)
                self._hear(self._worker)
                ending = self._worker.close()
            except OSError as error:
                ending = f"Its process cannot be started: {error.strerror}."
            self._worker = None
            if not self._stopping.is_set():
                self._fail(ending)
                self._stopping.wait(tried_s + RETRY_S - time.monotonic())  # at once, unless it keeps failing

    def _hear(self, worker: Worker) -> None:
        for message in worker.messages():
            if isinstance(message, Report):
                self._take(message)
            elif isinstance(message, Snapshots):
                self._pictures.add(self.config.name, message)
            elif isinstance(message, Failure):
                self._fail(message.cause)
            else:  # its last words
                stopped = message.ending is Ending.AGENT_STOPPED
                self.record(replace(message, ending=self._ending) if stopped else message)

    def _take(self, report: Report) -> None:
        now_s, seen, result = time.monotonic(), report.seen, report.seen.result
        seen = self._allowing_for_a_stall(seen, now_s)
        if now_s - seen.now_s > STALE_S:  # the agent was suspended, or starved, while it was being made
            seen, result = replace(seen, now_s=now_s, well=frozenset()), self._blank(Status.ACQUIRING, BEHIND)
            report = replace(report, motion=Motion(), picture=None)
        if failure := self._failure:
            self._failure = None
            self.record(replace(failure, duration_s=now_s - failure.began_s, ending=Ending.MENDED))
        warnings = [*result.warnings, *[FAILED] * (now_s - self._last_failed_s < FAILURE_SHOWN_S)]
        if now_s - self.rival_s < SILENCE_S and result.status not in (Status.NO_VIDEO, Status.NO_FEATURES):
            warnings.append(RIVAL)
        warnings += self._history.warnings()
        if self.config.pictures and (problem := self._pictures.problem):
            warnings.append(Notice(code="pictures_failed", message=problem))
        self._picture = report.picture
        of_pictures = {"pictures": self.config.pictures, "picture_time": report.picture and report.picture.time}
        result = result.model_copy(update={"warnings": tuple(warnings), **of_pictures})
        for change in self._publish(replace(seen, result=result)).changes:
            if self.config.pictures and (change.new or not change.event.open):
                self._deliveries.put(change)
        self.motion, self._geometry = report.motion, result.geometry or self._geometry

    def _allowing_for_a_stall(self, seen: Observation, now_s: float) -> Observation:
        """An agent that stood still took in no features meanwhile, which is no fault of the source."""
        if now_s - self._published[0] > STALE_S and now_s - seen.now_s > OVERLOAD_S:
            began_s = self._published[0]
            self._stall_s = began_s - SILENCE_S, now_s + SILENCE_S
            self.record(Sighting(GapKind.OVERLOAD, began_s, now_s - began_s, BEHIND.message, Ending.MENDED))
        first_s, last_s = self._stall_s
        within = [each for each in seen.sightings if first_s <= each.began_s and each.ended_s <= last_s]
        excused = [each for each in within if each.subject is GapKind.NO_FEATURES or not each.referenced]
        return replace(seen, sightings=tuple(each for each in seen.sightings if each not in excused))

    def _fail(self, cause: str) -> None:
        log.error("Link %s: measuring failed, and starts again. %s", self.config.name, cause)
        now_s = self._last_failed_s = time.monotonic()
        failure = self._failure or Sighting(GapKind.AGENT_DOWN, self._published[0], 0, "This link's measuring failed.")
        self.motion, self._failure = Motion(), replace(failure, duration_s=now_s - failure.began_s)
        with self._logging:
            self._log.restart()
            self._publish(Observation(self._blank(Status.ACQUIRING, FAILED), now_s, (self._failure,)))

    def _publish(self, seen: Observation) -> News:
        with self._logging:
            seen = self._origins.placed(seen)
            news = self._origins.traced(self._log.observe(seen), seen)
            self._store(news.changes)
            self.alarms.add(news)
        result, before, now_s = news.result, self._published[1], time.monotonic()
        changed = result.status is not before.status
        self._published = now_s, result
        if not self._stopping.is_set():  # another runner may have the name by now
            self._observer(news)
        if changed:
            log.info("Link %s: %s", result.link, " ".join([f"{result.status}.", *(w.message for w in result.warnings)]))
        if changed or result.faults != before.faults or now_s - self._sampled_s > 0.75:
            self._sampled_s = now_s
            self._history.add(result.link, sample_of(result))
        return news
