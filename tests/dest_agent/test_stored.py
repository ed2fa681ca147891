"""The second release's settings, webhook messages and pictures, as that release took or wrote them."""

import json
import shutil
from datetime import timedelta
from pathlib import Path

import pytest
from pydantic import SecretStr
from pydantic_core import to_jsonable_python

from dest_agent.alerts.messages import Message
from dest_agent.alerts.settings import WebhookConfig
from dest_agent.config_file import load_config
from tests.support.agents import wait_for
from tests.support.hooks import NOON
from tests.support.released import lost

STORED = Path(__file__).parent / "stored"


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def settings_of(path):
    return to_jsonable_python(load_config(path, {}).model_dump(), fallback=str) | {"secrets": secrets_of(path)}


def secrets_of(path):
    config = load_config(path, {})
    hook = config.webhooks[0]
    secrets = (config.feature_token, config.read_token, *config.webhook_secret, hook.url, *hook.secret, hook.proxy)
    return list(map(SecretStr.get_secret_value, secrets))


def test_a_file_with_every_released_key_still_means_the_same():
    assert lost(stored("links-v2.json"), settings_of(STORED / "links-v2.toml")) == []


def test_webhook_messages_still_have_every_released_type_kind_and_field():
    assert lost(stored("webhook-schema-v1.json"), Message.model_json_schema(mode="serialization")) == []


@pytest.mark.parametrize("body", stored("webhook-messages-v1.json"), ids=lambda body: body["type"])
def test_a_released_webhook_message_is_still_written_the_same(body):
    written = WebhookConfig(url="http://127.0.0.1/").body_of(Message.model_validate(body))
    assert lost(body, json.loads(written)) == []


def test_stored_pictures_are_still_listed_and_served(serve, tmp_path):
    shutil.copytree(STORED / "pictures-v1", tmp_path / "pictures")
    client = serve({"name": "lab", "pictures": True}, pictures_retention_days=36_500)
    (event,) = wait_for(lambda: client.get("/v1/links/lab/pictures").json()["events"])
    assert (event["kind"], event["time"]) == ("freeze", "2026-01-05T12:00:00Z")
    moments = {"before": -1, "during": 1, "after": 3}
    assert [(each["id"], each["time"]) for each in event["pictures"]] == [
        (f"1767614400000-freeze-{moment}", f"{NOON + timedelta(seconds=at_s):%Y-%m-%dT%H:%M:%SZ}")
        for moment, at_s in moments.items()
    ]
    for each in event["pictures"]:
        (file,) = (STORED / "pictures-v1").glob(f"*-{each['id']}-*.jpg")
        assert client.get(f"/v1/links/lab/pictures/{each['id']}").content == file.read_bytes()
