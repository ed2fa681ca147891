from datetime import UTC, datetime

import pytest

from dest_agent.models import LiveEvent
from dest_agent.pictures.snapshots import Moment, Snapshots, Still
from dest_agent.pictures.store import PictureFolder
from tests.support.agents import wait_for
from tests.support.chain import FEATURE_TOKEN, READ_TOKEN

LAB = "/v1/links/lab"


@pytest.fixture
def routes(tmp_path):
    """All three, after an earlier run has stored a picture."""
    folder, now = PictureFolder(tmp_path / "pictures"), datetime.now(UTC)
    event = LiveEvent(time=now, kind="freeze", duration_s=1, message="")
    folder.add("lab", Snapshots(event, {Moment.DURING: Still(b"frozen", now)}), cap_bytes=10_000)
    (stored,) = folder.events("lab", None, None, 1)[0].pictures
    return f"{LAB}/picture", f"{LAB}/pictures", f"{LAB}/pictures/{stored.id}"


def test_nothing_is_served_unless_asked_for(routes, serve):
    client = serve()
    assert [client.get(route).json()["code"] for route in routes] == ["pictures_off"] * 3
    assert client.get(LAB).json()["pictures"] is False


def test_pictures_need_the_read_token_and_are_not_cached(routes, serve):
    client = serve({"name": "lab", "pictures": True}, read_token=READ_TOKEN, feature_token=FEATURE_TOKEN)
    for headers in ({}, {"Authorization": f"Bearer {FEATURE_TOKEN}"}):
        assert [client.get(route, headers=headers).status_code for route in routes] == [401] * 3
    client.headers["Authorization"] = f"Bearer {READ_TOKEN}"
    live, listing, stored = routes
    (event,) = wait_for(lambda: client.get(listing).json()["events"])
    assert (event["kind"], [picture["moment"] for picture in event["pictures"]]) == ("freeze", ["during"])
    reply = client.get(stored)
    assert (reply.content, reply.headers["Content-Type"]) == (b"frozen", "image/jpeg")
    assert reply.headers["Cache-Control"] == "no-store"
    absent = live, stored.replace("during", "after"), f"{listing}/..%5Chistory.sqlite"
    assert [client.get(route).json()["code"] for route in absent] == ["no_picture"] * 3
    assert client.get(listing, params={"start": "yesterday"}).json()["code"] == "bad_query"
