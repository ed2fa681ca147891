"""The loop that drives one link from its input and the clocks. Features come, and reports go, over one connection."""

import time
import traceback
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from multiprocessing.connection import Connection
from pathlib import Path

from core.errors import InputError
from core.results.result import Geometry, Status
from dest_agent.incidents.log import Change, Observation, Sighting
from dest_agent.link.ends import InputState
from dest_agent.link.live import LiveLink
from dest_agent.link_config import LinkConfig
from dest_agent.models import Motion
from dest_agent.pictures.camera import Camera
from dest_agent.pictures.snapshots import Snapshots, Still
from dest_agent.workers.resting import RestPolicy
from video_io.heap import give_back
from video_io.live.input import Arrival, LiveInput

UPDATE_S = 0.55  # a little over half the time between batches, each of which also brings an update
SLOW_UPDATE_S = 0.05
CATCH_UP_S = 0.3  # the longest that an update waits for the pictures that are queued
POLL_S = 0.1
RETRY_S = 1.0
GIVE_BACK_S = 10.0  # each update of a locked link would only fault the same pages in again


@dataclass(frozen=True)
class Report:
    seen: Observation
    motion: Motion
    picture: Still | None


@dataclass(frozen=True)
class Failure:
    cause: str


WorkerMessage = Report | Sighting | Snapshots | Failure


def wall_time() -> datetime:
    """Only ever a label: nothing is measured by a clock that can be stepped."""
    return datetime.fromtimestamp(round(time.time(), 3), UTC)


def measure(connection: Connection) -> None:
    """The whole life of a link's process."""
    config = connection.recv()  # not an argument, since the input may hold a password
    with suppress(OSError):
        Path("/proc/self/comm").write_text(config.name)  # for ps and top
    Measurer(config, connection).run()


class Measurer:
    def __init__(self, config: LinkConfig, connection: Connection) -> None:
        self._config, self._connection = config, connection
        self._input: LiveInput | None = None
        self._input_error: str | None = None
        self._opened_s = float("-inf")
        self._dismissed = False
        self._camera = Camera() if config.pictures else None

    def _open_input(self) -> None:
        self._opened_s = time.monotonic()
        video = LiveInput(self._config.input, self._config.options, with_sound=True)
        video.start()
        self._input = video

    def run(self) -> None:
        """Until the other end of the connection stops sending."""
        with self._connection:
            while not self._dismissed:
                try:
                    self._measure()
                except Exception:
                    self._send(Failure(traceback.format_exc()))
                    time.sleep(RETRY_S)
            if self._input:
                self._input.close()

    def _measure(self) -> None:
        config, sound = self._config, not self._config.options.no_sound
        link = LiveLink(
            config.name,
            config.method,
            config.max_delay,
            time.monotonic(),
            config.lip_sync_limits,
            sound=sound,
            ignore=config.ignore,
            source_frozen_after_s=config.source_frozen_after,
            source_silent_after_s=config.source_silent_after,
        )
        due_s, given_back_s, interrupted, rest = 0.0, 0.0, True, RestPolicy()
        while not self._dismissed:
            was_searchable = link.searchable
            if not rest.allows(time.monotonic()):
                self._take_pictures(link)
            elif not self._take_gathered(link, due_s):
                rest.stay_awake(time.monotonic())
                continue
            delivered = self._take_deliveries(link)
            now_s = time.monotonic()
            if delivered:
                rest.note_features(now_s)
            changed = (link.interrupted(now_s) and not interrupted) or (link.searchable and not was_searchable)
            if delivered or changed or self._newly_overloaded(link) or now_s >= due_s:
                status = self._update(link, now_s)
                # On a busy machine, a locked link goes without the update between one batch and the next.
                busy = status is Status.LOCKED and time.monotonic() - now_s > SLOW_UPDATE_S
                due_s, interrupted = time.monotonic() + UPDATE_S * (2 if busy else 1), link.interrupted(now_s)
                rest.note_update(status, time.monotonic(), time.process_time())
                if status is not Status.LOCKED or now_s - given_back_s > GIVE_BACK_S:
                    given_back_s = now_s
                    give_back()
        self._send(*link.close(time.monotonic()))
        self._send_snapshots()

    def _take_pictures(self, link: LiveLink) -> None:
        if self._input is None and time.monotonic() - self._opened_s > RETRY_S:
            try:
                self._open_input()
            except InputError as error:
                self._input_error = str(error)
        if self._input is None:
            time.sleep(POLL_S)
            return
        arrival, until_s = self._input.get(POLL_S), time.monotonic() + CATCH_UP_S
        if arrival is None:
            return
        while arrival:
            self._add(link, arrival)
            update_can_wait = time.monotonic() < until_s and not self._newly_overloaded(link)
            arrival = self._input.get(0) if update_can_wait else None
        for samples in self._input.take_sound():
            link.add_sound(samples)

    def _take_gathered(self, link: LiveLink, due_s: float) -> bool:
        """Rests until there is cause for an update, and takes what has come. False if it is late, or none has."""
        if (video := self._input) is None or video.backlog_s > CATCH_UP_S:
            return False
        wake_s = min(max(due_s, time.monotonic()), time.monotonic() + UPDATE_S)
        with video.excusing():
            self._connection.poll(max(wake_s - time.monotonic(), 0))
        until_s, taken = min(wake_s, time.monotonic()) + CATCH_UP_S, False
        for arrival in video.gathered(until_s):
            self._add(link, arrival)
            taken = True
        for samples in video.take_sound():
            link.add_sound(samples)
        return taken and time.monotonic() < until_s

    def _add(self, link: LiveLink, arrival: Arrival) -> None:
        link.add_arrival(arrival)
        if self._camera:
            self._camera.add(arrival)

    def _newly_overloaded(self, link: LiveLink) -> bool:
        return self._input is not None and link.newly_overloaded(self._input.shed_frames, time.monotonic())

    def _take_deliveries(self, link: LiveLink) -> bool:
        """Whether any brought features."""
        deliveries = []
        try:
            while self._connection.poll():
                if isinstance(item := self._connection.recv(), Geometry):
                    link.expect(item)
                elif isinstance(item, Change):
                    if self._camera:
                        self._camera.note(item, time.monotonic())
                        self._send_snapshots()
                else:
                    deliveries.append(item)
        except (EOFError, OSError):
            self._dismissed = True
            return False
        for delivery in deliveries:
            link.add_delivery(delivery)
        return any(delivery.features for delivery in deliveries)

    def _update(self, link: LiveLink, now_s: float) -> Status:
        state = InputState(self._input_error)
        if video := self._input:
            sound_read = video.has_sound is not None
            state = InputState(
                video.problem,
                video.backlog_s,
                video.shed_frames,
                video.notices,
                video.lost_datagrams,
                sound_read,
                video.pictures_wait,
                video.breaks,
            )
        with video.excusing() if video else nullcontext():
            seen = link.update(now_s, wall_time(), state)
        self._send(Report(seen, link.motion(now_s), self._camera.live(seen.result, now_s) if self._camera else None))
        self._send_snapshots()
        return seen.result.status

    def _send_snapshots(self) -> None:
        if self._camera:
            self._send(*self._camera.snapshots(time.monotonic(), closing=self._dismissed))

    def _send(self, *messages: WorkerMessage) -> None:
        try:
            for message in messages:
                self._connection.send(message)
        except OSError:
            self._dismissed = True
