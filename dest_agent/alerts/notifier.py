"""An agent's webhooks: the alerts of each link, a sender for each receiver, and a thread that keeps both on disk."""

import logging
import threading
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from dest_agent.alerts import alertmanager, wording
from dest_agent.alerts.delivery import Health, QueuedMessage, WebhookSender
from dest_agent.alerts.messages import BEGINNINGS, ENDS, Alert, Details, Message, MessageType, new_message_id
from dest_agent.alerts.policy import LinkAlerts
from dest_agent.alerts.receiver import Receiver
from dest_agent.alerts.store import QueueStore
from dest_agent.incidents.limits import Figure
from dest_agent.incidents.log import News, Subject

log = logging.getLogger(__name__)

TICK_S = 1.0
STOP_S = 0.2

Watched = Mapping[str, Collection[Subject]]  # for every link, what its settings let it find wrong


class Notifier:
    """Any thread may call `observe`, which waits for neither the disk nor the network."""

    def __init__(self, data_dir: Path) -> None:
        self.store = QueueStore(data_dir)
        self._inherited, raised = self.store.load()
        links = {alert.link for alert in raised}
        self._alerts = {link: LinkAlerts(link, [each for each in raised if each.link == link]) for link in links}
        self._beginnings = {alert.id: alert.beginning or _beginning_of(alert) for alert in raised}
        self._ends: list[tuple[float, Message, Message]] = []  # of late: when, the end, and its beginning
        self._resend_s = 0.0
        self._senders: dict[str, WebhookSender] = {}
        self._lock = threading.Lock()
        self._changed, self._stopping = threading.Event(), threading.Event()
        self._writer = threading.Thread(target=self._write_and_resend, name="webhook queue", daemon=True)

    def start(self, receivers: Sequence[Receiver], watched: Watched) -> None:
        self.configure(receivers, watched)
        self._writer.start()

    def stop(self) -> None:
        senders, deadline_s = self._senders.values(), time.monotonic() + STOP_S
        for sender in senders:
            sender.stop()
        for sender in senders:  # a message whose answer is missed would be sent twice
            sender.join(max(0.0, deadline_s - time.monotonic()))
        self._stopping.set()
        self._changed.set()
        self._writer.join(STOP_S)

    def configure(self, receivers: Sequence[Receiver], watched: Watched) -> None:
        """A webhook that keeps its name keeps its waiting messages."""
        with self._lock:
            earlier = [sender.receiver for sender in self._senders.values()]
            self._set_senders(receivers)
            # A webhook can no longer list a link that is gone, so its last messages go by the earlier lists.
            self._post(self._watch(watched if receivers else {}), earlier or receivers)
            self._resend_s = 0.0
        self._changed.set()

    def restart(self, link: str) -> None:
        with self._lock:
            if alerts := self._alerts.get(link):
                alerts.restart()

    def observe(self, news: News) -> None:
        with self._lock:
            if alerts := self._alerts.get(news.result.link):
                self._post(alerts.add(news), [sender.receiver for sender in self._senders.values()])

    def health(self) -> dict[str, Health]:
        return {name: sender.health() for name, sender in self._senders.items()}

    def _set_senders(self, receivers: Sequence[Receiver]) -> None:
        senders, earlier, orphans = {}, dict(self._senders), self._inherited
        for receiver in receivers:
            if sender := earlier.pop(receiver.name, None):
                sender.readdress(receiver)
            else:
                sender = WebhookSender(
                    receiver, [old for old in orphans if old.webhook == receiver.name], self._changed.set
                )
                sender.start()
            senders[receiver.name] = sender
        for sender in earlier.values():
            sender.stop()
            orphans += sender.waiting()
        if lost := [each.webhook for each in orphans if each.webhook not in senders]:
            log.warning("Dropped %d messages for webhooks that are gone: %s.", len(lost), ", ".join(sorted(set(lost))))
        self._senders, self._inherited = senders, []

    def _watch(self, watched: Watched) -> list[Message]:
        now, earlier = datetime.now(UTC), self._alerts
        self._alerts = {link: earlier.get(link) or LinkAlerts(link) for link in watched}
        return [message for link, alerts in earlier.items() for message in alerts.keep_only(watched.get(link, ()), now)]

    def _post(self, messages: Iterable[Message], receivers: Sequence[Receiver]) -> None:
        for message in messages:
            message_id, now, incident = new_message_id(), datetime.now(UTC), message.data.incident or ""
            beginning = self._beginnings.pop(incident, None) if message.type in ENDS else None
            if beginning:
                self._ends.append((time.monotonic(), _less_result(message), beginning))
            elif message.type in BEGINNINGS:
                self._beginnings[incident] = _less_result(message)
                self._ends = [each for each in self._ends if each[1].data.incident != incident]  # it has resumed
            for receiver in receivers:
                if (sender := self._senders.get(receiver.name)) and receiver.config.wants(message):
                    body = sender.receiver.config.body_of(message, beginning)
                    sender.add(QueuedMessage(receiver.name, message_id, now, body))
            self._changed.set()

    def _resend(self) -> None:
        """Tell each Alertmanager what is firing, unless it has yet to take what came before."""
        with self._lock:
            if (now_s := time.monotonic()) < self._resend_s:
                return
            self._resend_s = now_s + alertmanager.RESEND_S
            self._ends = [each for each in self._ends if now_s - each[0] < alertmanager.END_REPEATED_S]
            state = [*((each, each) for each in self._beginnings.values()), *(each[1:] for each in self._ends)]
            for name, sender in self._senders.items():
                config = sender.receiver.config
                wanted = [each for each in state if config.wants(each[1])] if config.to_alertmanager else []
                if wanted and not sender.waiting():
                    sender.add(QueuedMessage(name, new_message_id(), datetime.now(UTC), alertmanager.body_of(wanted)))

    def _write_and_resend(self) -> None:
        last = False
        while not last:
            self._resend()
            if not (self._changed.wait(TICK_S) or self.store.failing):
                continue
            self._changed.clear()
            last = self._stopping.is_set()
            with self._lock:
                waiting = [each for sender in self._senders.values() for each in sender.waiting()]
                raised = [alert for alerts in self._alerts.values() for alert in alerts.raised.values()]
                raised = [each.model_copy(update={"beginning": self._beginnings.get(each.id)}) for each in raised]
            self.store.save(waiting, raised)


def _less_result(message: Message) -> Message:
    return message.model_copy(update={"data": message.data.model_copy(update={"result": None})})


def _beginning_of(alert: Alert) -> Message:
    """Version 1 of the queue kept none."""
    of_type = MessageType.LIMIT_LEFT if isinstance(alert.kind, Figure) else MessageType.FAULT_BEGAN
    data = Details(link=alert.link, kind=alert.kind, incident=alert.id, since=alert.since)
    return Message(type=of_type, timestamp=alert.since, text=wording.still_open(alert), data=data)
