"""Through a real Alertmanager, to a receiver behind it."""

import json
import shutil
import subprocess
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from typer.testing import CliRunner

from dest_agent.alerts import alertmanager
from dest_agent.alerts.messages import Details, Message
from dest_agent.alerts.policy import CONDITIONS
from dest_agent.alerts.settings import WebhookConfig
from rrcal.cli import app
from tests.dest_agent.alerts.test_notifier import STORED, fail, notifying, soon, to
from tests.support.chain import free_port
from tests.support.hooks import NOON, Hook

pytestmark = pytest.mark.system


@contextmanager
def running(folder, hook, port):
    """Gives its URL."""
    route = {"receiver": "pager", "group_by": ["incident"], "group_wait": "10ms", "group_interval": "200ms"}
    receivers = [{"name": "pager", "webhook_configs": [{"url": hook.url}]}]
    (folder / "alertmanager.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
    flags = f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alertmanager"
    places = f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="
    server, url = subprocess.Popen(["prometheus-alertmanager", *flags, *places]), f"http://127.0.0.1:{port}"
    try:
        soon(lambda: firing(url) is not None)
        yield url
    finally:
        server.kill()
        server.wait()


def firing(url):
    with suppress(httpx.TransportError):
        return httpx.get(f"{url}/api/v2/alerts", trust_env=False).json()


def paged(hook, count):
    (alert,) = hook.wait_for(count).json["alerts"]
    return alert


def test_a_fault_keeps_firing_across_restarts_of_both_and_is_resolved_with_its_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(alertmanager, "RESEND_S", 0.1)
    port = free_port()
    receiver = to(f"http://127.0.0.1:{port}/", format="alertmanager")
    with Hook() as hook:
        with running(tmp_path, hook, port) as url:
            with notifying(tmp_path, receiver) as notifier:
                fail(notifier, "Köln")
                began = paged(hook, 1)
                until = firing(url)[0]["endsAt"]
                soon(lambda: firing(url)[0]["endsAt"] > until)
            assert len(hook.posts) == 1
        with notifying(tmp_path, receiver) as notifier, running(tmp_path, hook, port) as url:
            assert paged(hook, 2) == began  # a killed Alertmanager forgets whom it has told, too
            notifier.configure([receiver], {"lab": CONDITIONS})
            ended = paged(hook, 3)
            delivered = notifier.health()["ops"].delivered
            soon(lambda: notifier.health()["ops"].delivered > delivered)
            assert firing(url) == []
    assert began["annotations"]["summary"] == "Köln: The output is frozen (2026-01-05 12:00:00 UTC)."
    assert began["labels"].items() >= {"link": "Köln", "kind": "frozen", "severity": "critical"}.items()
    assert (began["status"], ended["status"], ended["labels"]) == ("firing", "resolved", began["labels"])


def test_a_test_and_an_event_that_waited_for_long_are_told_and_lapse(tmp_path, monkeypatch):
    monkeypatch.setattr(alertmanager, "EVENT_FIRING_FOR", timedelta(seconds=2))
    data = Details(link="lab", kind="skip", incident="inc_1", since=NOON)
    event = Message(type="event.recorded", timestamp=NOON, text="`a&amp;b`: skipped", data=data)
    with Hook() as hook, running(tmp_path, hook, free_port()) as url:
        done = CliRunner().invoke(app, ["test-webhook", "--webhook", url, "--webhook-format", "alertmanager"])
        assert (done.exit_code, paged(hook, 1)["labels"]["alertname"]) == (0, "RrcalTest")
        receiver = to(f"{url}/api/v2/alerts", format="alertmanager")
        assert receiver.post("msg_1", receiver.config.body_of(event), datetime.now(UTC)).taken
        assert paged(hook, 2)["annotations"]["summary"] == "a&b: skipped"
        assert [paged(hook, count)["status"] for count in (3, 4)] == ["resolved"] * 2


def test_an_open_fault_of_a_version_1_queue_fires_at_a_new_alertmanager(tmp_path):
    shutil.copy(STORED, tmp_path / "webhooks.sqlite")
    with Hook() as hook, notifying(tmp_path, to(hook.url, "new", format="alertmanager", links="Köln")) as notifier:
        (alert,) = hook.wait_for(1).json
        soon(lambda: all(each.beginning for each in notifier.store.load()[1]))
    assert (alert["labels"]["link"], alert["labels"]["kind"]) == ("Köln", "black")
    assert alert["annotations"]["summary"].startswith("Köln: The output is black")


@pytest.mark.parametrize(
    ("kind", "link", "rank"),
    [
        ("both_lost", "lab", ("critical", "P1")),
        ("source_black", None, ("critical", "P2")),
        ("dead_channel", "lab", ("warning", "P3")),
        ("captions_lost", "lab", ("warning", "P3")),
        ("psnr_db", "lab", ("warning", "P3")),
    ],
)
def test_an_end_has_the_labels_of_its_beginning_whatever_has_changed(kind, link, rank):
    data = Details(link=link, kind=kind, incident="inc_1", since=NOON, source="studio")
    began = Message(type="fault.began", timestamp=NOON, text="", data=data)
    ended = Message(type="fault.ended", timestamp=NOON - timedelta(hours=1), text="", data=Details(kind=kind))
    config = WebhookConfig(url="http://127.0.0.1/", format="alertmanager")
    (first,), (last,) = json.loads(config.body_of(began)), json.loads(config.body_of(ended, began))
    labels = first["labels"]
    assert (labels["severity"], labels["priority"], labels["source"], labels.get("link")) == (*rank, "studio", link)
    assert (last["labels"], last["endsAt"]) == (labels, first["startsAt"])
