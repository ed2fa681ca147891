import shutil
import socket
import sqlite3
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from core.errors import InputError
from dest_agent.alerts.messages import Alert
from dest_agent.alerts.notifier import Notifier
from dest_agent.alerts.policy import CONDITIONS
from dest_agent.alerts.receiver import Receiver
from dest_agent.alerts.settings import WebhookConfig
from dest_agent.alerts.store import FILE_NAME, QueueStore
from dest_agent.incidents.log import IncidentLog
from dest_agent.incidents.origins import Origins
from dest_agent.incidents.point import Point
from tests.support.agents import wait_for
from tests.support.hooks import NOON, SECRET, Hook, observation

pytestmark = pytest.mark.system

STORED = Path(__file__).parents[1] / "stored" / "webhooks-v1.sqlite"
LINKS = {"lab": CONDITIONS, "Köln": CONDITIONS}


def to(url, name="ops", **keys):
    return Receiver(WebhookConfig(url=url, name=name, secret=SECRET, **keys))


@contextmanager
def notifying(folder, *receivers):
    notifier = Notifier(folder)
    notifier.start(receivers, LINKS)
    try:
        yield notifier
    finally:
        notifier.stop()


def fail(notifier, link="lab", code="frozen_output"):
    log, origins = IncidentLog(link, {}), Origins(link, Point())
    for seen in (observation(0, link=link), observation(0, "frozen", code, link=link)):
        notifier.observe(origins.traced(log.observe(seen), seen))


def soon(look):
    return wait_for(look, every_s=0.01)


def test_each_webhook_gets_what_it_asks_for(tmp_path):
    with Hook() as every, Hook() as some, Hook() as chat:
        choosy = to(some.url, "some", links="Ko\u0308ln", mute="black"), to(some.url, "none", types=["limit", "event"])
        with notifying(tmp_path, to(every.url), *choosy, to(chat.url, "chat", text_only=True)) as notifier:
            fail(notifier)
            fail(notifier, "Köln", "black_output")
            fail(notifier, "Köln")
            soon(lambda: not any(health.waiting for health in notifier.health().values()))
    assert every.told() == [("fault.began", kind) for kind in ("frozen", "black", "frozen")]
    assert [post.verified() for post in some.posts] == [every.posts[2].verified()]
    assert chat.posts[0].verified() == {"text": "`lab`: The output is frozen (2026-01-05 12:00:00 UTC)."}


def test_a_receiver_that_hangs_and_a_disk_that_hangs_hold_up_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as deaf, Hook() as hook:
        receivers = to(f"http://127.0.0.1:{deaf.getsockname()[1]}", "deaf"), to(hook.url)
        with notifying(tmp_path, *receivers) as notifier, closing(sqlite3.connect(tmp_path / FILE_NAME)) as disk:
            disk.execute("BEGIN EXCLUSIVE")
            started_s = time.monotonic()
            fail(notifier)
            fail(notifier, "Köln")
            assert hook.wait_for(2).at_s - started_s < 0.9  # the store waits 1 s for its lock, and a post 15 s
            assert notifier.health()["deaf"].waiting == 2


def test_waiting_messages_and_open_incidents_outlive_the_agent(tmp_path):
    with Hook((503, {"Retry-After": "60"})) as hook:
        with notifying(tmp_path, to(hook.url)) as notifier:
            fail(notifier)
            fail(notifier, "Köln")
            soon(lambda: notifier.health()["ops"].failing and len(QueueStore(tmp_path).load()[0]) == 2)
        assert b"hunter2" not in (tmp_path / FILE_NAME).read_bytes()
        with notifying(tmp_path, to(hook.url)) as notifier:
            fail(notifier)
            soon(lambda: not QueueStore(tmp_path).load()[0])
    refused, again, second = hook.posts
    assert (again.headers["webhook-id"], again.body) == (refused.headers["webhook-id"], refused.body)
    assert second.verified()["data"]["link"] == "Köln"


def test_a_mended_url_gets_the_waiting_messages_and_a_removed_link_ends_its_faults(tmp_path):
    with Hook((404, {"Retry-After": "60"})) as wrong, Hook() as right:
        with notifying(tmp_path, to(wrong.url, links=list(LINKS))) as notifier:
            fail(notifier)
            wrong.wait_for(1)
            notifier.configure([to(right.url, links="Köln")], {"Köln": CONDITIONS})
            assert right.wait_for(2).verified()["data"]["withdrawn"]
        assert right.told() == [("fault.began", "frozen"), ("fault.ended", "frozen")]


def test_messages_are_sent_while_they_cannot_be_stored(tmp_path):
    with Hook() as hook, notifying(tmp_path / "missing", to(hook.url)) as notifier:
        fail(notifier)
        hook.wait_for(1)
        soon(lambda: notifier.store.failing)
        (tmp_path / "missing").mkdir()
        fail(notifier, "Köln")
        soon(lambda: not notifier.store.failing and len(notifier.store.load()[1]) == 2)


def test_an_agent_with_no_webhooks_makes_no_file(tmp_path):
    with notifying(tmp_path) as notifier:
        fail(notifier)
    assert list(tmp_path.iterdir()) == []


def test_a_queue_of_version_1_is_delivered(tmp_path):
    shutil.copy(STORED, tmp_path / FILE_NAME)
    with Hook() as hook, notifying(tmp_path, to(hook.url)) as notifier:
        notifier.configure([to(hook.url)], {"lab": CONDITIONS})
        hook.wait_for(3)
    first, second, third = (post.verified() for post in hook.posts)
    assert first["text"] == "`lab`: The output is frozen (2026-01-05 12:00:00 UTC)."
    assert (second["data"]["link"], second["data"]["kind"]) == ("Köln", "black")
    assert (third["type"], third["data"]["incident"]) == ("fault.ended", second["data"]["incident"])


def test_todays_messages_have_every_field_of_version_1(tmp_path):
    shutil.copy(STORED, tmp_path / FILE_NAME)
    with Hook() as hook, notifying(tmp_path, to(hook.url)) as notifier:
        fail(notifier, "lab", "black_output")
        stored, fresh = hook.wait_for(1).json, hook.wait_for(3).json
    assert (set(stored) - set(fresh), set(stored["data"]) - set(fresh["data"])) == (set(), set())


def test_a_queue_that_is_newer_is_refused_and_left_alone(tmp_path):
    path = tmp_path / FILE_NAME
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 3")
    content = path.read_bytes()
    with pytest.raises(InputError, match="schema version 3"):
        Notifier(tmp_path)
    assert path.read_bytes() == content


def test_a_setting_that_stops_measuring_something_ends_its_faults_and_no_others(serve, tmp_path):
    kinds = ("frozen", "no_sound", "dead_channel", "lip_sync_ms", "degraded")
    incidents = [Alert(id=f"{link} {kind}", link=link, kind=kind, since=NOON) for link in LINKS for kind in kinds]
    QueueStore(tmp_path).save([], incidents)
    with Hook() as hook:
        links = {"name": "lab", "no_sound": True}, {"name": "Köln", "method": "standard"}
        notifier = serve(*links, webhooks=[{"url": hook.url}]).agent.notifier
        soon(lambda: not any(health.waiting for health in notifier.health().values()))
    ended = {post.json["data"]["incident"] for post in hook.posts if post.json["data"]["withdrawn"]}
    assert ended == {"lab no_sound", "lab dead_channel", "lab lip_sync_ms", "Köln degraded"}
