"""A destination agent's links, history and webhooks, started and stopped together."""

import logging
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

from core.choices import Method
from core.results.result import EventKind
from dest_agent.alerts.notifier import Notifier, Watched
from dest_agent.alerts.policy import CONDITIONS
from dest_agent.alerts.receiver import Receiver
from dest_agent.chain import Chain
from dest_agent.config import Changes, DestConfig, changes_between
from dest_agent.history.reader import PageQuery
from dest_agent.history.rows import geometry_of
from dest_agent.history.writer import HistoryWriter
from dest_agent.incidents.limits import Figure
from dest_agent.incidents.log import Subject
from dest_agent.incidents.maintenance import Maintenance
from dest_agent.ladders import Masters
from dest_agent.link.faults import OF_SOUND
from dest_agent.link_config import LinkConfig
from dest_agent.models import Ending, Sample
from dest_agent.pictures.store import PictureStore
from dest_agent.retention import Uptime
from dest_agent.workers.measurer import wall_time
from dest_agent.workers.runner import LinkRunner

log = logging.getLogger(__name__)

FLUSH_S = 1.0
EXPIRE_EVERY_FLUSHES = 10
STOP_S = 0.6
PICTURES_STOP_S = 0.2
INHERITED_EVENTS = 100
SAME_LINK_WITHIN = timedelta(minutes=1)  # after a longer absence, the stored geometry is not tried first


class DestAgent:
    """`links` is replaced, and never changed, so that any thread may read it."""

    def __init__(self, config: DestConfig) -> None:
        self._changing, self._started = threading.Lock(), threading.Event()
        self._written, self._masters = config, Masters(self._follow_masters)
        self.config = config = self._masters.expanded(config)
        self.writer = HistoryWriter(config.data_dir)
        self.reader = self.writer.reader
        self._uptime = Uptime(config.data_dir, self.reader.last_stored())
        self.pictures = PictureStore(config.data_dir, config.pictures_max_mb)
        self.notifier = Notifier(config.data_dir)
        self.maintenance = Maintenance(config.data_dir, config.maintenance, config.ladders)
        self.reload_failed = False
        self.chain = Chain(self.maintenance.covers)
        self._subscriptions = self.chain.subscriptions_for(config)
        self.links = {link.name: self._runner(link) for link in config.links}
        self.refusals: Counter[str] = Counter()
        self.stopping = threading.Event()
        self._links_stopped = threading.Event()
        self._history_thread = threading.Thread(target=self._keep_history, name="history", daemon=True)

    def start(self) -> None:
        self.pictures.start()
        self.chain.connect(self.links, self._subscriptions)
        self.notifier.start(_receivers(self.config), _watched(self.config))
        with suppress(sqlite3.Error):  # the writer reports a disk that fails
            for event in self.reader.open_events():
                self.writer.add(event.link, event.stopped())
        self.writer.flush()  # before the API could show them as open
        for runner in self.links.values():
            last = self._record_absence(runner, "The destination agent was not running.")
            runner.start(geometry_of(last) if last and wall_time() - last.time < SAME_LINK_WITHIN else None)
        self._history_thread.start()
        self._started.set()

    def apply(self, config: DestConfig) -> Changes:
        """Go over to new settings. If it raises InputError, nothing has changed."""
        with self._changing:
            try:
                changes, self._written = self._go_over(self._masters.expanded(config)), config
            finally:
                self._masters.keep(self._written.links)
        return changes

    def _follow_masters(self) -> None:
        self._started.wait()
        with self._changing:
            try:
                if not self.stopping.is_set() and (config := self._masters.expanded(self._written)) != self.config:
                    log.info("A master has changed. %s", self._go_over(config))
            except Exception:
                log.exception("A master has changed, and its links could not follow.")

    def _go_over(self, config: DestConfig) -> Changes:
        changes, receivers = changes_between(self.config, config), _receivers(config)
        self._subscriptions = self.chain.subscriptions_for(config)
        endings = dict.fromkeys(changes.removed, Ending.WITHDRAWN)
        endings |= dict.fromkeys(changes.restarted, Ending.AGENT_STOPPED)
        _stop({self.links[name]: ending for name, ending in endings.items()})  # first, to free their inputs
        self.maintenance.configure(config.maintenance, config.ladders, wall_time())
        self.notifier.configure(receivers, _watched(config))
        fresh = (*changes.added, *changes.restarted)
        links = {
            link.name: self._runner(link) if link.name in fresh else self.links[link.name] for link in config.links
        }
        for link in config.links:
            links[link.name].reconfigure(link)
        self.chain.connect(links, self._subscriptions)
        for name in fresh:
            self.notifier.restart(name)
            self._record_absence(links[name], "This link's settings were changed, and its measuring started again.")
            links[name].start()
        self.config, self.links = config, links
        return changes

    def stop(self) -> None:
        self.stopping.set()
        with self._changing:
            self._masters.keep(())
        self.chain.stop()
        _stop(dict.fromkeys(self.links.values(), Ending.AGENT_STOPPED))
        self._links_stopped.set()
        self.notifier.stop()
        self._history_thread.join(STOP_S)
        self.pictures.stop(PICTURES_STOP_S)

    def _runner(self, link: LinkConfig) -> LinkRunner:
        return LinkRunner(
            link, self.writer, self.pictures, self.notifier.observe, self.chain.point(link.name), self.chain.lock
        )

    def _record_absence(self, runner: LinkRunner, words: str) -> Sample | None:
        """Gives the link's last sample, from which the absence is counted."""
        with suppress(sqlite3.Error):  # the writer reports a disk that fails
            last_events = self.reader.events(runner.config.name, PageQuery(limit=INHERITED_EVENTS, order="desc"))
            runner.inherit(reversed(last_events.events))
            if last := self.reader.last_sample(runner.config.name):
                runner.record_absence(last.time, words)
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


def _stop(runners: Mapping[LinkRunner, Ending]) -> None:
    for runner, ending in runners.items():
        runner.stop(ending)
    deadline_s = time.monotonic() + STOP_S
    for runner in runners:
        runner.join(max(0.0, deadline_s - time.monotonic()))


def _receivers(config: DestConfig) -> list[Receiver]:
    return [Receiver(webhook) for webhook in config.signed_webhooks()]


def _watched(config: DestConfig) -> Watched:
    return {link.name: [each for each in CONDITIONS if _can_be_wrong(each, link)] for link in config.links}


def _can_be_wrong(subject: Subject, link: LinkConfig) -> bool:
    if isinstance(subject, Figure) and subject not in link.all_limits:
        return False
    group = subject.group if isinstance(subject, Figure) else None
    if group == "sound" or subject in OF_SOUND:
        return not link.options.no_sound
    return link.method is Method.PRECISE or not (group == "quality" or subject is EventKind.DEGRADED)
