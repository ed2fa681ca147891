import os
import select
import socket
import ssl
import sys
from contextlib import ExitStack
from http.client import HTTPConnection
from itertools import islice

import httpx
import pytest
import trustme

from dest_agent.http.connections import OPEN_CONNECTIONS
from dest_agent.http.guards import OPEN_STREAMS
from tests.dest_agent.http.test_app import FEATURES, READ, SEND, bearer, body, metrics
from tests.support.agents import DestProcess, wait_for

FLOOD = 600
REFUSED = "rrcal_refused_requests_total"
HEAD_OF_A_REQUEST = b"GET /healthz HTTP/1.1\r\nHost: lab\r\n"


@pytest.fixture
def client(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.connections.HEADER_TIMEOUT_S", 0.5)
    return serve()


def is_hung_up_on(caller: socket.socket, now_and_then: bytes):
    for _ in range(300):
        try:
            caller.sendall(now_and_then)
            if select.select([caller], [], [], 0.1)[0]:
                return caller.recv(1) == b""
        except ConnectionError:
            return True
    return False


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("served_before", "opening", "now_and_then"),
    [
        pytest.param(False, b"", b"", id="silent"),
        pytest.param(False, HEAD_OF_A_REQUEST, b"X: y\r\n", id="slow"),
        pytest.param(True, HEAD_OF_A_REQUEST, b"X: y\r\n", id="slow over its second request"),
    ],
)
def test_a_client_that_never_ends_its_headers_is_hung_up_on(client, served_before, opening, now_and_then):
    caller = HTTPConnection(client.base_url.host, client.base_url.port, timeout=30)
    caller.connect()
    if served_before:
        caller.request("GET", "/healthz")
        assert caller.getresponse().read() == b"ok"
    with caller.sock:
        caller.sock.sendall(opening)
        assert is_hung_up_on(caller.sock, now_and_then)
    assert metrics(client)[REFUSED, "timeout"] == 1


def certificate(folder):
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "tls.pem")
    return {"tls_cert": folder / "tls.pem", "tls_key": folder / "tls.pem"}


def flood(stack, port, opening=b"", count=FLOOD):
    for _ in range(count):
        stack.enter_context(socket.create_connection(("127.0.0.1", port), 30)).sendall(opening)


def afresh(client, method, path, **how):
    """The status of a request on a connection of its own."""
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.check_hostname, trust.verify_mode = False, ssl.CERT_NONE
    return httpx.request(method, client.base_url.join(path), verify=trust, trust_env=False, **how).status_code


@pytest.mark.parametrize(
    ("tls", "opening"),
    [
        pytest.param(False, b"", id="idle"),
        pytest.param(False, HEAD_OF_A_REQUEST, id="slow headers"),
        pytest.param(False, f"POST {FEATURES} HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n1".encode(), id="body"),
        pytest.param(True, b"\x16\x03\x01", id="half a handshake"),
    ],
)
def test_a_flood_from_their_own_address_keeps_out_no_source_or_probe_and_is_counted(serve, tmp_path, tls, opening):
    client = serve({"name": "lab"}, {"name": "late"}, **certificate(tmp_path) if tls else {})
    before = client.post(FEATURES, content=body(0)).extensions["network_stream"]
    with ExitStack() as stack:
        flood(stack, client.base_url.port, opening)
        assert afresh(client, "GET", "/healthz") == 200
        assert afresh(client, "POST", "/v1/links/late/features", content=body(0)) == 204
        after = client.post(FEATURES, content=body(1))
        assert (after.status_code, after.extensions["network_stream"]) == (204, before)
        assert metrics(client)[REFUSED, "too_many_connections"] >= FLOOD - OPEN_CONNECTIONS


def test_a_probe_and_a_source_go_ahead_of_connections_that_ask_without_pause(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.connections.QUEUE_GAP_S", 3600)
    client = serve(read_token=READ)
    client.post(FEATURES, content=body(0))
    with ExitStack() as stack:
        flood(stack, client.base_url.port, b"GET /v1/links HTTP/1.1\r\nHost: a\r\n\r\n" * 20, count=50)
        assert afresh(client, "GET", "/healthz") == 200
        assert {client.post(FEATURES, content=body(exchange)).status_code for exchange in range(1, 9)} == {204}
        assert client.agent.refusals.total() == 51  # the first of each, and one from the queue


def test_a_flood_costs_another_address_no_connection(serve):
    port = serve().base_url.port
    with ExitStack() as stack:
        slow = stack.enter_context(socket.create_connection(("127.0.0.1", port), 30, ("127.0.0.2", 0)))
        slow.sendall(HEAD_OF_A_REQUEST)
        flood(stack, port)
        assert httpx.get(f"http://127.0.0.1:{port}/healthz", trust_env=False).text == "ok"
        slow.sendall(b"\r\n")
        assert slow.recv(100).startswith(b"HTTP/1.1 200")


def test_requests_with_no_token_use_up_nothing_of_a_source_or_a_reader_at_their_address(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.guards.CLIENT_REQUESTS_PER_SECOND", 0.5)
    client = serve(feature_token=SEND, read_token=READ)
    assert [client.post(FEATURES).status_code, client.get("/v1/links").status_code] == [401, 429]
    assert client.post(FEATURES, content=body(0), headers=bearer(SEND)).status_code == 204
    assert client.get("/v1/links", headers=bearer(READ)).status_code == 200


def test_other_callers_to_a_link_use_up_nothing_of_its_sources_allowance(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.guards.LINK_REQUESTS_PER_SECOND", 0.5)
    client = serve()
    assert client.post(FEATURES, content=body(0)).status_code == 204
    assert afresh(client, "POST", FEATURES, content=body(0, stream_id=8)) == 429
    assert client.post(FEATURES, content=body(1)).status_code == 204


@pytest.mark.realtime
def test_streams_that_are_never_read_lose_their_places(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.connections.SEND_TIMEOUT_S", 0.3)
    client = serve()
    with ExitStack() as stack:
        for _ in range(OPEN_STREAMS):
            reader = stack.enter_context(socket.socket())
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
            reader.connect(("127.0.0.1", client.base_url.port))
            reader.sendall(b"GET /v1/links/lab/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_for(lambda: metrics(client).get((REFUSED, "timeout")) == OPEN_STREAMS)
        with client.stream("GET", "/v1/links/lab/stream") as stream:
            assert stream.status_code == 200


@pytest.mark.realtime
def test_a_handshake_that_never_ends_is_hung_up_on(serve, monkeypatch, tmp_path):
    monkeypatch.setattr("dest_agent.http.connections.HEADER_TIMEOUT_S", 0.5)
    client = serve(**certificate(tmp_path))
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as caller:
        assert is_hung_up_on(caller, b"")
    assert metrics(client)[REFUSED, "tls_handshake"] == 1


@pytest.mark.system
def test_a_flood_leaves_an_agent_with_few_descriptors_enough_for_its_history(tmp_path):
    os.mkfifo(tmp_path / "empty")
    shell = "bash", "-c", 'ulimit -n 128; exec "$0" "$@"', sys.executable
    with DestProcess(tmp_path, tmp_path / "empty", "--link", "lab", python=shell) as dest, ExitStack() as stack:
        flood(stack, dest.port)
        assert dest.http.get("/healthz").status_code == 200
        assert dest.http.post(FEATURES, content=body(0)).status_code == 204
        assert dest.http.get("/v1/links/lab/history").status_code == 200
        assert dest.metric(REFUSED, code="too_many_connections") >= FLOOD - 64
        assert "Traceback" not in dest.log


@pytest.mark.realtime
def test_a_reply_may_outlast_the_limit(client):
    with client.stream("GET", "/v1/links/lab/stream") as stream:
        results = (line for line in stream.iter_lines() if line.startswith("data:"))
        assert len(list(islice(results, 4))) == 4  # they are half a second or more apart


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_a_probe_answers_head_as_it_does_get(serve, monkeypatch, path):
    client = serve()
    assert (client.head(path).status_code, client.head(path).content) == (200, b"")
    monkeypatch.setattr("dest_agent.workers.runner.LinkRunner.stuck", True)
    client.agent.stopping.set()
    assert client.head(path).status_code == 503
