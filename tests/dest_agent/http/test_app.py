import csv
import io
import socket
import threading
from itertools import product
from multiprocessing.connection import Connection
from types import SimpleNamespace
from urllib.parse import quote

import msgpack
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr

from dest_agent.http.guards import RateLimit
from dest_agent.link.live import LiveLink
from dest_agent.models import Refusal
from dest_agent.workers.fork_server import FORK_SERVER
from dest_agent.workers.measurer import Measurer
from protocol.codec import MAX_BODY_BYTES, encode
from protocol.messages import ClockMessage
from tests.support.agents import wait_for
from tests.support.relay import Relay

FEATURES = "/v1/links/lab/features"
SEND, READ = "s" * 32, "r" * 32
AWKWARD = "=\"<b>'; DROP TABLE links; -- \\ %2e é?#"


def body(exchange, *features, stream_id=7, shed_frames=0):
    return b"".join(map(encode, [ClockMessage(stream_id, exchange, exchange, None, 0, shed_frames), *features]))


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def result_when(client, holds, link="lab"):
    return wait_for(lambda: holds(result := client.get(f"/v1/links/{link}").json()) and result)


def has_warning(code):
    return lambda result: code in [warning["code"] for warning in result["warnings"]]


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_a_bad_message_gets_a_4xx_that_names_the_cause_and_changes_no_state(serve, features):
    client = serve()
    good = body(0, *features)
    oversized = good + bytes(MAX_BODY_BYTES)
    for content, status, cause in [
        (good[:-1], 400, "truncated"),
        (b"", 400, "truncated"),
        (oversized, 413, "oversized"),
        (iter([oversized]), 413, "oversized"),
        (good + msgpack.packb([2, 0]), 400, "unknown_version"),
        (good + b"\xc1", 400, "malformed"),
        (body(0, *features, stream_id=8), 400, "inconsistent"),
        (body(0, *reversed(features)), 400, "inconsistent"),
    ]:
        response = client.post(FEATURES, content=content)
        assert (response.status_code, response.json()["code"]) == (status, cause)
        assert response.json()["message"].startswith(cause.replace("_", " "))
    # Had any of those been taken, this other stream would be refused, or would find a format left behind.
    assert client.post(FEATURES, content=body(0, stream_id=9)).status_code == 204
    assert result_when(client, lambda result: result["source"])["traffic"]["budget_bits_per_second"] is None
    assert metrics(client)["rrcal_refused_requests_total", "truncated"] == 2


def test_a_body_that_never_ends_is_given_up(serve, monkeypatch):
    monkeypatch.setattr("dest_agent.http.guards.BODY_TIMEOUT_S", 0.2)
    with socket.create_connection(("127.0.0.1", serve().base_url.port), timeout=30) as connection:
        connection.sendall(f"POST {FEATURES} HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n1".encode())
        assert connection.recv(1000).startswith(b"HTTP/1.1 408")


def test_the_reported_traffic_is_every_byte_on_the_connection(serve, features):
    client, sizes = serve(), []
    with Relay(client.base_url.port) as relay:
        for exchange, message in enumerate(features):
            client.post(relay.url + FEATURES, content=body(exchange, message))
            sizes.append(sum(map(len, relay.outward + relay.back)))
    result = result_when(client, lambda result: result["feature_bits_per_second"])
    feature_share = sum(len(encode(message)) for message in features[1:]) / (sizes[-1] - sizes[0])
    assert result["feature_bits_per_second"] / result["traffic"]["bits_per_second"] == pytest.approx(
        feature_share, abs=0.0003
    )


def test_a_second_source_gets_409_and_a_repeat_is_ignored(serve):
    client = serve()
    assert client.post(FEATURES, content=body(1, shed_frames=3)).status_code == 204
    assert client.post(FEATURES, content=body(1, shed_frames=99)).status_code == 204
    refused = client.post(FEATURES, content=body(5, stream_id=8))
    assert (refused.status_code, refused.json()["code"]) == (409, "second_source")
    assert result_when(client, lambda result: result["source"])["source"]["shed_frames"] == 3


def test_each_token_opens_only_its_own_routes(serve):
    client = serve(feature_token=SEND, read_token=READ)
    reads = ["/v1/links", "/metrics", *(f"/v1/links/lab{end}" for end in ("", "/history", "/events", "/motion"))]
    for wrong in ({}, bearer(SEND), bearer(READ[:-1]), {"Authorization": b"Bearer \xff"}):
        for path in (*reads, "/v1/links/lab/stream", "/v1/links/no-such-link"):
            assert client.get(path, headers=wrong).status_code == 401
    assert {client.get(path, headers=bearer(READ)).status_code for path in reads} == {200}
    posts = [client.post(FEATURES, content=body(0), headers=given) for given in ({}, bearer(READ), bearer(SEND))]
    assert [response.status_code for response in posts] == [401, 401, 204]
    assert {client.get(path).status_code for path in ("/", "/healthz", "/readyz", "/openapi.json")} == {200}


def test_a_links_own_token_opens_it_alone_and_the_shared_one_does_not(serve):
    own, other = "o" * 32, "x" * 32
    client = serve({"name": "lab", "feature_token": own}, {"name": "shared"}, feature_token=SEND, read_token=READ)

    def opened_by(token):
        links = "lab", "shared", "unknown"
        return [
            client.post(f"/v1/links/{at}/features", content=body(0), headers=bearer(token)).status_code for at in links
        ]

    assert (opened_by(own), opened_by(SEND), opened_by(READ)) == ([204, 401, 404], [401, 204, 404], [401] * 3)
    assert client.get("/v1/links/lab", headers=bearer(own)).status_code == 401
    lab, shared = client.agent.config.links
    links = (
        lab.model_copy(update={"feature_token": None}),
        shared.model_copy(update={"feature_token": SecretStr(other)}),
    )
    assert not client.agent.apply(client.agent.config.model_copy(update={"links": links})).restarted
    assert (opened_by(own), opened_by(SEND), opened_by(other)) == ([401] * 3, [204, 401, 404], [401, 204, 404])


def test_with_no_read_token_a_web_page_cannot_read_by_rebinding_its_name(serve):
    client = serve(allowed_hosts=["Monitor.example"])
    for host in ("localhost:1", "10.1.2.3", "[::1]:8710", "monitor.EXAMPLE.:80", socket.gethostname()):
        assert client.get("/v1/links", headers={"Host": host}).status_code == 200
    strangers = (
        "rebound.example:8710",
        "127.0.0.1.rebound.example",
        "localhost.rebound.example",
        "a.monitor.example",
        "[",
    )
    for host, path in product(strangers, ("/", "/v1/links", "/metrics", "/v1/links/lab/history")):
        refused = client.get(path, headers={"Host": host})
        assert (refused.status_code, "--allowed-host" in refused.json()["message"]) == (403, True)
    assert metrics(client)["rrcal_refused_requests_total", "unknown_host"] == 20
    assert client.get("/healthz", headers={"Host": "dest.example"}).status_code == 200
    assert client.post(FEATURES, content=body(0), headers={"Host": "dest.example"}).status_code == 204


def test_a_services_bare_name_is_answered_beyond_loopback_and_any_name_with_a_read_token(serve):
    client = serve()
    config = client.agent.config

    def answered(**settings):
        client.agent.config = config.model_copy(update=settings)
        return [client.get("/", headers={"Host": host}).is_success for host in ("dest:8710", "dest.example:8710")]

    assert answered() == [False, False]
    assert answered(listen="0.0.0.0:8710") == [True, False]
    assert answered(read_token=SecretStr(READ)) == [True, True]


def test_a_web_page_cannot_send_features(serve):
    assert serve().post(FEATURES, content=body(0), headers={"Origin": "http://localhost"}).status_code == 403


def test_a_flood_to_one_link_is_refused_and_leaves_the_other_alone(serve):
    client = serve({"name": "lab"}, {"name": "other"})
    refused = next(response for _ in range(300) if (response := client.post(FEATURES, content=body(0))).is_error)
    assert (refused.status_code, refused.json()["code"], refused.headers["retry-after"]) == (429, "rate_limited", "1")
    assert client.post("/v1/links/other/features", content=body(0)).status_code == 204


def test_a_rate_limit_allows_a_burst_and_then_refills():
    limit = RateLimit(5, "in all")
    for at_s in [0] * 10 + [0.2, 0.41]:
        limit.take("one", at_s)
    with pytest.raises(Refusal, match="5 requests a second"):
        limit.take("one", 0.42)
    limit.take("another", 0.42)


def test_a_link_name_stays_text_in_paths_labels_and_csv(serve):
    client, path = serve({"name": AWKWARD}), f"/v1/links/{quote(AWKWARD, safe='')}"
    assert client.get(path).json()["link"] == AWKWARD
    assert metrics(client)["rrcal_status", AWKWARD, "no_video"] == 1
    rows = wait_for(lambda: list(csv.DictReader(io.StringIO(client.get(f"{path}/history?format=csv").text))))
    assert (rows[0]["link"], rows[0]["status"], rows[0]["delay_ms"]) == (f"'{AWKWARD}", "no_video", "")


def test_csv_is_paged_by_a_header(serve):
    client, path = serve(), "/v1/links/lab/history?format=csv&limit=1"
    first = wait_for(lambda: "next-cursor" in (response := client.get(path)).headers and response)
    second = client.get(f"{path}&cursor={first.headers['next-cursor']}")
    assert first.text.splitlines()[1] < second.text.splitlines()[1]


@pytest.mark.parametrize("query", ["limit=0", "start=noon", "cursor=1;--", "form=csv", "points=5&cursor=1_1"])
def test_a_bad_query_is_named(serve, query):
    response = serve().get(f"/v1/links/lab/history?{query}")
    assert (response.status_code, response.json()["code"]) == (422, "bad_query")
    assert query.partition("=")[0] in response.json()["message"]


def test_a_link_whose_input_is_missing_says_so_and_the_others_run(serve, tmp_path):
    client = serve({"name": "lost", "input": str(tmp_path / "nothing.ts")}, {"name": "lab"})
    result_when(client, lambda result: "nothing.ts: No such file" in str(result["warnings"]), "lost")
    client.post(FEATURES, content=body(0))
    assert result_when(client, lambda result: result["source"])["status"] == "no_video"


def test_an_error_in_measuring_is_shown_and_the_link_starts_again(serve, monkeypatch):
    def fork_here(channel):  # where the patch below can reach it
        connection = Connection(channel.dup().detach())
        threading.Thread(target=lambda: Measurer(connection.recv(), connection).run(), daemon=True).start()
        return SimpleNamespace(kill=connection.close, wait=lambda: "Its thread ended.")

    monkeypatch.setattr(FORK_SERVER, "fork", fork_here)
    client = serve()
    with monkeypatch.context() as patch:
        patch.setattr(LiveLink, "add_delivery", lambda *_: 1 / 0)
        client.post(FEATURES, content=body(0))
        result_when(client, has_warning("internal_error"))
    result_when(client, has_warning("no_source"))


def test_a_link_whose_thread_has_stopped_serves_no_old_result_and_fails_the_health_check(serve, monkeypatch):
    client = serve()
    client.post(FEATURES, content=body(0))
    result_when(client, lambda result: result["source"])
    client.agent.links["lab"].stop()
    monkeypatch.setattr("dest_agent.workers.runner.STALE_S", 0.1)
    monkeypatch.setattr("dest_agent.workers.runner.STUCK_S", 0.1)
    assert result_when(client, has_warning("overload"))["source"] is None
    assert client.get("/healthz").status_code == 503
