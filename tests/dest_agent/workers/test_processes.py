"""Both agents as users run them."""

import json
import os
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import quote

import pytest
import trustme
from prometheus_client.parser import text_string_to_metric_families

from dest_agent.http.guards import OPEN_STREAMS
from protocol.budget import HTTP_BYTES_PER_SECOND
from protocol.codec import decode
from protocol.messages import FeatureMessage
from tests.support.agents import AgentProcess, DestProcess, links_file, wait_for
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import QCIF
from tests.support.relay import Relay

SEND, READ = "s" * 32, "r" * 32
MARKUP = "[bold]é"


def rrcal(*arguments, **env):
    command = [sys.executable, "-m", "rrcal", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | env, input="", capture_output=True, text=True, timeout=60)


def requests_through(relay):
    """The HTTP head and the body of each whole request."""
    return [request.split(b"\r\n\r\n", 1) for request in b"".join(relay.outward).split(b"POST /v1/")[1:-1]]


def batches_through(relay):
    messages = [message for _, body in requests_through(relay) for message in decode(body)]
    return [message.batch for message in messages if isinstance(message, FeatureMessage)]


def series(dest):
    families = text_string_to_metric_families(dest.http.get("/metrics").text)
    return {one.name: one.value for family in families for one in family.samples if one.labels.get("link") == "lab"}


@pytest.mark.system
@pytest.mark.realtime
def test_one_source_locks_two_destinations_while_a_third_hangs(tmp_path):
    """One destination is plain, with a second link that is broken; the other has TLS. Both have tokens."""
    with ExitStack() as stack:
        pair = start_two_destinations(stack, tmp_path)
        for dest, true_ms in ((pair.plain, 400), (pair.secure, 200)):
            result = dest.wait_for_status("locked")
            assert result["delay"]["ms"] == pytest.approx(true_ms, abs=10)
            assert result["levels"]["y"]["gain"] == pytest.approx(1, abs=0.02)
        assert series(pair.plain)["rrcal_delay_seconds"] == pytest.approx(0.4, abs=0.01)
        check_the_wire(pair.relay)
        check_status_command(pair)
        check_streams(pair.plain)

        pair.source.process.terminate()
        assert pair.source.process.wait(10) == 0
        assert pair.plain.wait_for_status("no_features")["delay"] is None
        assert not series(pair.plain).keys() & {"rrcal_delay_seconds", "rrcal_gain_ratio", "rrcal_clock_offset_seconds"}
        check_no_password_shows(pair.plain)


def start_two_destinations(stack, folder):
    enter, show = stack.enter_context, Show(QCIF)
    before, late, soon = (enter(PipeFeed(folder / str(delay_s), show, delay_s)) for delay_s in (0, 0.4, 0.2))
    hanging = enter(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    closed = enter(socket.socket())
    closed.bind(("127.0.0.1", 0))
    (folder / "links.toml").write_text(
        f'[[links]]\nname = "lab"\ninput = "{late.location}"\n'
        f'[[links]]\nname = "{MARKUP}"\ninput = "rtsp://admin:hunter2@127.0.0.1:{closed.getsockname()[1]}/cam"\n'
    )
    tokens = {"RRCAL_FEATURE_TOKEN": SEND, "RRCAL_READ_TOKEN": READ}
    plain = enter(DestProcess(folder, "--config", folder / "links.toml", env=tokens))

    authority, ca, pem, other = trustme.CA(), folder / "ca.pem", folder / "server.pem", folder / "other"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    other.mkdir()
    tls = ("--tls-cert", pem, "--tls-key", pem)
    trust = ssl.create_default_context(cafile=ca)
    secure = enter(DestProcess(other, soon.location, "--link", "lab", *tls, verify=trust, env=tokens))

    relay = enter(Relay(plain.port))
    destinations = f"http://127.0.0.1:{hanging} {relay.url} {secure.url}"
    env = {"RRCAL_INPUT": str(before.location), "RRCAL_TO": destinations, "RRCAL_LINK": "lab", "RRCAL_TLS_CA": str(ca)}
    source = enter(AgentProcess(folder / "source.log", "source", env=env | tokens))
    for dest in (plain, secure):
        dest.http.headers["Authorization"] = f"Bearer {READ}"
    return SimpleNamespace(plain=plain, secure=secure, source=source, relay=relay, ca=ca)


def check_the_wire(relay):
    wait_for(lambda: len(batches_through(relay)) >= 2)
    assert relay.connections == 1
    assert set(relay.back) == {b"HTTP/1.1 204 No Content\r\n\r\n"}
    head, _ = requests_through(relay)[-1]
    clock_bytes = 40
    assert len(b"POST /v1/" + head + b"\r\n\r\n" + relay.back[0]) + clock_bytes <= HTTP_BYTES_PER_SECOND
    assert all(batch.ti4 is None for batch in batches_through(relay))


def check_status_command(pair):
    table = rrcal("status", pair.plain.url, "--read-token", READ)
    assert table.returncode == 1
    assert MARKUP in table.stdout
    assert "no_video" in table.stdout
    one = rrcal("status", pair.secure.url, "--link", "lab", "--json", "--tls-ca", pair.ca, RRCAL_READ_TOKEN=READ)
    assert one.returncode == (json.loads(one.stdout)["status"] != "locked")
    untrusted = rrcal("status", pair.secure.url, RRCAL_READ_TOKEN=READ)
    assert (untrusted.returncode, untrusted.stdout) == (1, "")
    assert "CERTIFICATE_VERIFY_FAILED" in untrusted.stderr
    tokenless = rrcal("status", pair.plain.url)
    assert tokenless.returncode == 2
    assert "read token" in tokenless.stderr


def check_streams(dest):
    def opens():
        with dest.http.stream("GET", "/v1/links/lab/stream") as response:
            return response.status_code

    with ExitStack() as streams:
        opened = [streams.enter_context(dest.http.stream("GET", "/v1/links/lab/stream")) for _ in range(OPEN_STREAMS)]
        lines = filter(None, opened[0].iter_lines())
        first, second = (json.loads(next(lines).removeprefix("data: ")) for _ in range(2))
        assert first["time"] < second["time"]
        assert opens() == 429
    wait_for(lambda: opens() == 200)


def check_no_password_shows(dest):
    link = f"/v1/links/{quote(MARKUP)}"
    assert "rtsp://127.0.0.1" in dest.http.get(link).text
    dest.process.terminate()  # which stores the gap that is still open
    assert dest.process.wait(10) == 0
    log = dest.log
    dest.start()
    dest.wait_for_log("Listening")
    assert dest.events(quote(MARKUP))[0]["kind"] in ("no_video", "no_features")
    for text in (log, *(dest.http.get(path).text for path in ("/v1/links", "/metrics", f"{link}/events"))):
        assert not any(secret in text for secret in ("hunter2", SEND, READ))


@pytest.mark.realtime
def test_one_source_serves_two_links_of_one_agent_and_one_of_them_reads_standard_input(tmp_path):
    with ExitStack() as stack:
        enter, show = stack.enter_context, Show(QCIF)
        before, high, low = (enter(PipeFeed(tmp_path / str(delay_s), show, delay_s)) for delay_s in (0, 0.2, 0.5))
        config = links_file(tmp_path, {"high": high.location, "low one": "-"})
        dest = enter(DestProcess(tmp_path, "--config", config, stdin=enter(low.location.open("rb"))))
        links = "--link", "high", "--also-link", "low one"
        enter(AgentProcess(tmp_path / "source.log", "source", before.location, *links, "--to", dest.url))
        for link, true_ms in (("high", 200), ("low one", 500)):
            assert dest.wait_for_status("locked", link)["delay"]["ms"] == pytest.approx(true_ms, abs=10)


@pytest.mark.system
@pytest.mark.realtime
def test_ti4_is_sent_once_a_cascade_link_asks(tmp_path):
    os.mkfifo(tmp_path / "empty")
    with (
        DestProcess(tmp_path, tmp_path / "empty", "--link", "lab", env={"RRCAL_METHOD": "cascade"}) as dest,
        Relay(dest.port) as relay,
        PipeFeed(tmp_path / "before", Show(QCIF)) as feed,
        AgentProcess(tmp_path / "source.log", "source", feed.location, "--link", "lab", "--to", relay.url),
    ):
        wait_for(lambda: any(batch.ti4 is not None for batch in batches_through(relay)))
        assert batches_through(relay)[0].ti4 is None
        wait_for(lambda: relay.back[-1].startswith(b"HTTP/1.1 204"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dest", "-"], "Give INPUT and --link NAME, or --config"),
        (["dest", "-", "--config", "links.toml"], "With --config"),
        (["dest", "-", "--link", "a", "--method", "search"], "--method: search needs the source video"),
        (["dest", "missing.ts", "--link", "a", "--listen", "127.0.0.1:0"], "missing.ts: No such file"),
        (["source", "-", "--link", "a", "--to", "127.0.0.1:8710"], "is not an agent's address"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(tmp_path, arguments, words):
    run = rrcal(*arguments, RRCAL_DATA_DIR=str(tmp_path))
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr
