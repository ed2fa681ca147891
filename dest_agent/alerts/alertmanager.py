"""Messages as the alerts of Alertmanager's API v2: https://prometheus.io/docs/alerting/latest/alerts_api/"""

import html
import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from dest_agent.alerts.messages import BEGINNINGS, ENDS, Fault, Message, MessageType, new_message_id

PATH = "/api/v2/alerts"
RESEND_S = 30.0  # it forgets its alerts when it restarts
# An end is repeated too: one that its clock has yet to reach does not cut a firing alert short.
END_REPEATED_S = 300.0
FIRING_FOR = timedelta(hours=1)  # unless it is sent again, so an agent may be away this long
EVENT_FIRING_FOR = timedelta(minutes=10)  # longer than its default group_interval, within which nothing new is told

_LESSER: tuple[Fault, ...] = (
    Fault.DEGRADED,
    Fault.DEAD_CHANNEL,
    Fault.SWAPPED_CHANNELS,
    Fault.INVERTED_POLARITY,
    Fault.CAPTIONS_LOST,
)
_LESSER += (Fault.LOST_CHANNEL, Fault.SOUND_DRIFTS)
_EVENT, _TEST = "RrcalEvent", "RrcalTest"


def body_of(messages: Iterable[tuple[Message, Message | None]]) -> bytes:
    """Each message comes with its beginning, if it is an end: the labels must be the same, whatever has changed."""
    return json.dumps([_alert(message, beginning or message) for message, beginning in messages]).encode()


def dated(body: bytes, now: datetime) -> bytes:
    """Firing alerts get their end as they are posted, since they may have waited for long."""
    if not isinstance(alerts := json.loads(body), list):  # it was queued in another format, and will be refused
        return body
    for alert in alerts:
        lasts = EVENT_FIRING_FOR if alert["labels"]["alertname"] in (_EVENT, _TEST) else FIRING_FOR
        alert.setdefault("endsAt", (max(now, datetime.fromisoformat(alert["startsAt"])) + lasts).isoformat())
    return json.dumps(alerts).encode()


def _alert(message: Message, beginning: Message) -> dict[str, Any]:
    start = beginning.data.since or beginning.timestamp
    annotations = {"summary": html.unescape(message.text.replace("`", "")), "chat_text": message.text}
    alert = {"labels": _labels(beginning), "annotations": annotations, "startsAt": start.isoformat()}
    return alert | ({"endsAt": max(start, message.timestamp).isoformat()} if message.type in ENDS else {})


def _labels(message: Message) -> dict[str, str]:
    data = message.data
    if message.type is MessageType.TEST:
        name, severity, priority = _TEST, "info", "P5"
    elif message.type not in (*BEGINNINGS, *ENDS):
        name, severity, priority = _EVENT, "warning", "P4"
    elif not isinstance(data.kind, Fault):
        name, severity, priority = "RrcalLimit", "warning", "P3"
    elif data.kind in _LESSER:
        name, severity, priority = "RrcalFault", "warning", "P3"
    else:  # no severity is above critical: PagerDuty has none, and a route for critical would miss it
        name, severity, priority = "RrcalFault", "critical", "P1" if data.kind is Fault.BOTH_LOST else "P2"
    labels = {"alertname": name, "severity": severity, "priority": priority, "kind": data.kind}
    labels |= {"link": data.link, "source": data.source, "incident": data.incident or new_message_id()}
    return {key: str(value) for key, value in labels.items() if value}
