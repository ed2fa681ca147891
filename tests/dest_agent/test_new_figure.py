"""A figure of the result needs only a row in the table of metrics to be stored, served, limited and shown."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.agents import ROOT

STORED = Path(__file__).parent / "stored"
# In a process of its own, since the table is read as the modules load.
WITH_A_NEW_ROW = """
import os, sys
from core.results import metrics

os.environ["COLUMNS"] = "100"  # the status table has one column more
metrics.METRICS += (
    metrics.Metric("payload", "Payload", "feature_bits_per_second", "bit/s", 0, metrics.Gauge("payload", "Help."),
                   limit="payload", chart=metrics.Chart("payload", "Payload chart", 1), heading="load",
                   reported=True),
)

import httpx
from dest_agent.config import DestConfig
from dest_agent.history.rows import sample_of
from dest_agent.http.server import running
from rrcal.status import AgentClient, show
from rrcal.tables import result_rows

os.mkfifo(video := f"{sys.argv[1]}/empty")
link = {"name": "lab", "input": video, "limits": {"payload": {"max": 5}}}
config = DestConfig(links=[link], listen="127.0.0.1:0", data_dir=sys.argv[1], retention_days=36_500)
with running(config) as server:
    runner = server.agent.links["lab"]
    result = runner.result().model_copy(update={"feature_bits_per_second": 4321})
    runner.result = lambda: result
    from dest_agent.history.writer import HistoryWriter
    other = HistoryWriter(config.data_dir)
    other.add("lab", sample_of(result))
    other.close()
    for route in ("/v1/links/lab/history", "/v1/links/lab/history?format=csv", "/metrics", "/v1/figures"):
        print(httpx.get(server.url + route, trust_env=False).text)
    print(httpx.get(server.url + "/v1/report?format=html", timeout=30, trust_env=False).text)
    show(AgentClient(server.url, None, None, None), watch=False, as_json=False)
    print(result_rows(result), [f"limited {figure.metric.value(result)}" for figure in config.links[0].limits])
"""


@pytest.mark.system
def test_a_new_row_reaches_an_old_history_csv_prometheus_limits_the_charts_and_the_command_line(tmp_path):
    shutil.copy(STORED / "history-v4.sqlite", tmp_path / "history.sqlite")
    command = [sys.executable, "-c", WITH_A_NEW_ROW, tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stderr
    places = {
        "an old sample": '"payload":null',
        "a new sample": '"payload":4321',
        "the last column of the CSV": ",payload\n",
        "its cell": ",4321.0\n",
        "Prometheus": 'rrcal_payload{link="lab"} 4321.0',
        "the charts": "Payload chart",
        "rrcal status": " 4321 bit/s",
        "calibrate": "('Payload', '4321 bit/s')",
        "a limit": "limited 4321",
        "the report": "<b>Payload, bit/s</b>",
    }
    assert [place for place, words in places.items() if words not in run.stdout] == []
