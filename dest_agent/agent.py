"""A destination agent's links, history and webhooks, started and stopped together."""

import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import timedelta

from dest_agent.changes import Changes, changes_between
from dest_agent.config import DestConfig, LinkConfig
from dest_agent.history.rows import geometry_of
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import GapKind, LiveEvent, Sample
from dest_agent.pictures.store import PictureStore
from dest_agent.retention import Uptime
from dest_agent.webhooks.limits import Limits
from dest_agent.webhooks.notifier import Notifier, Unmeasured
from dest_agent.webhooks.receiver import Receiver
from dest_agent.webhooks.signs import never_measured
from dest_agent.workers.measurer import wall_time
from dest_agent.workers.runner import LinkRunner

FLUSH_S = 1.0
EXPIRE_EVERY_FLUSHES = 10
STOP_S = 0.6
PICTURES_STOP_S = 0.2
SAME_LINK_WITHIN = timedelta(minutes=1)  # after a longer absence, the stored geometry is not tried first


class DestAgent:
    """`links` is replaced, and never changed, so that any thread may read it."""

    def __init__(self, config: DestConfig) -> None:
        self.config = config
        self.writer = HistoryWriter(config.data_dir)
        self.reader = self.writer.reader
        self._uptime = Uptime(config.data_dir, self.reader.last_stored())
        self.pictures = PictureStore(config.data_dir, config.pictures_max_mb)
        self.notifier = Notifier(config.data_dir)
        self.reload_failed = False
        self.links = {link.name: self._runner(link) for link in config.links}
        self.refusals: Counter[str] = Counter()
        self.stopping = threading.Event()
        self._links_stopped = threading.Event()
        self._historian = threading.Thread(target=self._keep_history, name="history", daemon=True)

    def start(self) -> None:
        self.pictures.start()
        self.notifier.start(_receivers(self.config), _limits(self.config), _unmeasured(self.config))
        for runner in self.links.values():
            last = self._record_absence(runner, "The destination agent was not running.")
            runner.start(geometry_of(last) if last and wall_time() - last.time < SAME_LINK_WITHIN else None)
        self._historian.start()

    def apply(self, config: DestConfig) -> Changes:
        """Go over to new settings. If it raises InputError, nothing has changed."""
        changes, receivers = changes_between(self.config, config), _receivers(config)
        _stop([self.links[name] for name in (*changes.removed, *changes.restarted)])  # first, to free their inputs
        self.notifier.configure(receivers, _limits(config), _unmeasured(config))
        links = {}
        for link in config.links:
            if link.name not in (*changes.added, *changes.restarted):
                links[link.name] = self.links[link.name]
                continue
            links[link.name] = runner = self._runner(link)
            self.notifier.restart(link.name)
            self._record_absence(runner, "This link's settings were changed, and its measuring started again.")
            runner.start()
        self.config, self.links = config, links
        return changes

    def stop(self) -> None:
        self.stopping.set()
        _stop(self.links.values())
        self._links_stopped.set()
        self.notifier.stop()
        self._historian.join(STOP_S)
        self.pictures.stop(PICTURES_STOP_S)

    def _runner(self, link: LinkConfig) -> LinkRunner:
        return LinkRunner(link, self.writer, self.pictures, self.notifier.observe)

    def _record_absence(self, runner: LinkRunner, words: str) -> Sample | None:
        """Gives the link's last sample, from which the absence is counted."""
        with suppress(sqlite3.Error):  # the writer reports a disk that fails
            if last := self.reader.last_sample(runner.config.name):
                away_s = round(max(0.0, (wall_time() - last.time).total_seconds()), 3)
                runner.record(LiveEvent(time=last.time, kind=GapKind.AGENT_DOWN, duration_s=away_s, message=words))
                return last
        return None

    def _keep_history(self) -> None:
        flushes = 0
        while not self._links_stopped.wait(FLUSH_S):
            self._uptime.note(wall_time())
            self.writer.flush()
            if flushes % EXPIRE_EVERY_FLUSHES == 0:
                self.writer.expire(self._uptime.expired(timedelta(days=self.config.retention_days)))
                self.pictures.expire(self._uptime.expired(timedelta(days=self.config.pictures_retention_days)))
            flushes += 1
        self.writer.close()


def _stop(runners: Collection[LinkRunner]) -> None:
    for runner in runners:
        runner.stop()
    deadline_s = time.monotonic() + STOP_S
    for runner in runners:
        runner.join(max(0.0, deadline_s - time.monotonic()))


def _receivers(config: DestConfig) -> list[Receiver]:
    return [Receiver(webhook) for webhook in config.signed_webhooks()]


def _limits(config: DestConfig) -> dict[str, Limits]:
    return {link.name: link.limits for link in config.links}


def _unmeasured(config: DestConfig) -> Unmeasured:
    return {link.name: never_measured(link.method, sound=not link.options.no_sound) for link in config.links}
