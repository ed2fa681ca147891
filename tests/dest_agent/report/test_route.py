"""The report from a real agent, over HTTP, on the command line and in Chromium."""

import csv
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import trustme
from playwright.sync_api import sync_playwright

from dest_agent.config import DestConfig
from dest_agent.history.writer import HistoryWriter
from dest_agent.http.server import running
from dest_agent.models import LiveEvent, Sample
from rrcal.cli import main
from tests.support.agents import wait_for

NAME = "=<img src=x onerror=alert(1)>[b]é&"
ORIGIN = "@<script>alert(2)</script>"
TOKEN = "a-read-token-of-some-length"
BEGAN = datetime(2025, 1, 2, tzinfo=UTC)


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    """With TLS, a read token, and 100 s of a removed link's history."""
    folder, authority = tmp_path_factory.mktemp("agent"), trustme.CA()
    writer = HistoryWriter(folder)
    for second in range(100):
        writer.add(NAME, Sample(time=BEGAN + timedelta(seconds=second), status="locked", lip_sync_ms=-12.5))
    upstream = {"origin": ORIGIN, "cause": "inc_1", "message": "srt://private.example"}
    writer.add(NAME, LiveEvent(time=BEGAN, kind="freeze", duration_s=25, link=NAME, **upstream))
    writer.close()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := folder / "tls.pem")
    os.mkfifo(folder / "empty")
    settings = {"read_token": TOKEN, "tls_cert": pem, "tls_key": pem, "retention_days": 36_500, "data_dir": folder}
    config = DestConfig(links=[{"name": "lab", "input": str(folder / "empty")}], listen="127.0.0.1:0", **settings)
    how = {"headers": {"Authorization": f"Bearer {TOKEN}"}, "timeout": 30, "verify": False, "trust_env": False}
    with running(config) as server, httpx.Client(base_url=server.url, **how) as client:
        client.agent, client.app_url, client.ca = server.agent, server.url, folder / "ca.pem"
        yield client


def ask(agent, **query):
    return agent.get("/v1/report", params={"month": "2025-01"} | query)


@pytest.fixture
def rrcal(agent, monkeypatch, capsys):
    def run(*arguments, token=TOKEN):
        access = (agent.app_url, "--tls-ca", agent.ca, "--read-token", token)
        monkeypatch.setattr("sys.argv", ["rrcal", "report", *map(str, (*access, *arguments))])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_csv_has_the_figures_and_no_formula(agent):
    idle, removed = csv.DictReader(ask(agent, format="csv").text.splitlines())
    assert (idle["link"], idle["availability"], idle["lip_sync_ms_p50"]) == ("lab", "", "")
    columns = "link", "availability", "own_availability", "lip_sync_ms_p50", "removed", "starts_before_history"
    assert [removed[column] for column in columns] == [f"'{NAME}", "0.75", "1.0", "-12.5", "true", "true"]
    (group,) = csv.DictReader(ask(agent, format="incidents_csv").text.splitlines())
    assert [group[column] for column in ("origin", "kind", "duration_s")] == [f"'{ORIGIN}", "freeze", "25.0"]


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("month=2025-13", 422, "such as 2027-01"),
        ("month=", 422, "1970"),
        ("month=0001-01", 422, "1970"),
        ("month=2999-01", 422, "has not begun"),
        ("month=2025-01&start=2025-01-01", 422, "not both"),
        ("end=2025-01-01", 422, "needs a start"),
        ("start=2025-01-02&end=2025-01-01", 422, "after the start"),
        ("start=2023-01-01&end=2025-01-01", 422, "at most 366 days"),
        ("start=2025-01-01&end=9999-12-31T23:59-23:00", 422, "9998"),
        ("time_zone=Europe", 422, "no time zone"),
        ("time_zone=../UTC", 422, "no time zone"),
        ("link=lab&link=nowhere", 404, "'nowhere'"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(agent, query, status, words):
    reply = agent.get(f"/v1/report?{query}")
    assert (reply.status_code, words in reply.json()["message"]) == (status, True), reply.text


@contextmanager
def stalled(agent, monkeypatch):
    """The next report stands still in its first query. Gives that event, and the queries that it has begun."""
    reader, reached, go, queries = agent.agent.reader, threading.Event(), threading.Event(), []
    connection = reader.connection

    def trace(statement):
        if "group_concat" in statement:
            queries.append(statement)
            reached.set()
            go.wait(60)

    @contextmanager
    def traced():
        with connection() as database:
            database.set_trace_callback(trace)
            yield database

    monkeypatch.setattr(reader, "connection", traced)
    try:
        yield reached, queries
    finally:
        go.set()


def test_while_a_report_is_made_the_agent_serves_all_else_and_refuses_a_second(agent, monkeypatch):
    with ThreadPoolExecutor(1) as pool, stalled(agent, monkeypatch) as (reached, _):
        first = pool.submit(ask, agent)
        assert reached.wait(30)
        others = "/healthz", "/v1/links", "/v1/links/lab/history", "/v1/events"
        assert {agent.get(route).status_code for route in others} == {200}
        assert ((second := ask(agent)).status_code, second.json()["code"]) == (429, "busy")
    assert (first.result().status_code, ask(agent, link="lab").status_code) == (200, 200)


def test_a_report_is_given_up_when_its_client_goes(agent, monkeypatch):
    with stalled(agent, monkeypatch) as (reached, queries):
        with pytest.raises(httpx.ReadTimeout):
            agent.get("/v1/report?start=2024-01-01&end=2025-01-01", timeout=httpx.Timeout(30, read=0.3))
        assert reached.wait(30)
    wait_for(lambda: agent.agent.refusals["stopping"])
    assert len(queries) < 366 * 8 * 2


def test_the_command_writes_what_the_route_gives(agent, rrcal, tmp_path):
    files = "--html", tmp_path / "r.html", "--csv", tmp_path / "r.csv", "--incidents-csv", tmp_path / "i.csv"
    code, out, err = rrcal("--month", "2025-01", "--time-zone", "Europe/Berlin", "--link", NAME, *files)
    assert (code, "75.000 %" in out, "2025-01-01 00:00 to 2025-02-01 00:00 (Europe/Berlin)" in out) == (0, True, True)
    assert err == f"rrcal: {NAME}: No samples are stored from before 2025-01-02 01:00, so that time is unobserved.\n"
    for name, format in (("r.csv", "csv"), ("i.csv", "incidents_csv")):
        assert (tmp_path / name).read_bytes() == ask(agent, time_zone="Europe/Berlin", link=NAME, format=format).content
    assert "75.000 %" in (tmp_path / "r.html").read_text("utf-8")
    assert '"availability":0.75' in rrcal("--start", "2025-01-02", "--end", "2025-01-03", "--json")[1]


def test_the_command_says_why_it_failed_and_leaves_no_file(rrcal, tmp_path):
    (kept := tmp_path / "kept.html").write_text("mine")
    for (code, _, err), words in (
        (rrcal("--html", tmp_path / "new.html", token="the-wrong-token-for-this"), "read token"),
        (rrcal("--html", tmp_path / "new.html", "--month", "January"), "such as 2027-01"),
        (rrcal("--html", tmp_path / "new.html", "--csv", tmp_path / "new.html"), "a file of its own"),
        (rrcal("--html", kept), "--overwrite"),
    ):
        assert (code, words in err) == (2, True), err
    assert (list(tmp_path.iterdir()), kept.read_text()) == ([kept], "mine")


@pytest.mark.system
def test_the_page_stands_alone_keeps_names_as_text_and_fits_a_sheet_of_paper(agent, tmp_path):
    (file := tmp_path / "report.html").write_bytes(ask(agent, format="html").content)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        troubles = []
        page.on("console", lambda line: troubles.append(line.text))
        page.on("request", lambda sent: sent.url == file.as_uri() or troubles.append(sent.url))
        page.goto(file.as_uri())
        text = page.inner_text("body")
        assert all(words in text for words in (NAME, ORIGIN, "75.000 %", "never counted as available", "No samples"))
        assert ("private.example" in text, page.locator("img, script").count(), troubles) == (False, 0, [])
        assert page.get_by_role("img", name="Lip-sync, ms").locator("path.median").bounding_box()["width"] > 5
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
