"""The alert rules and the Grafana dashboard, against promtool and a real Prometheus that scrapes a real agent."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import yaml

from tests.support.agents import ROOT, wait_for
from tests.support.chain import READ_TOKEN, free_port, locked_chain

pytestmark = pytest.mark.system

CONFIG = ROOT / "deploy/prometheus"
CASES = Path(__file__).with_name("alerts_test.yml")
RULES = [rule for group in yaml.safe_load((CONFIG / "alerts.yml").read_text())["groups"] for rule in group["rules"]]
PANELS = json.loads((ROOT / "deploy/grafana/rrcal.json").read_text())["panels"]
DARK_LINK = 'no "video" \\ here'


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitoring")
    with locked_chain(
        folder, ("--delay", 0.5, "--lip-sync", -0.1), {DARK_LINK: f"tcp://127.0.0.1:{free_port()}"}
    ) as chain:
        address = f"127.0.0.1:{free_port()}"
        flags = [f"--config.file={write_config(folder, chain.dest.port)}", f"--web.listen-address={address}"]
        server = subprocess.Popen(["prometheus", *flags, f"--storage.tsdb.path={folder / 'tsdb'}"])
        try:
            with httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False) as client:
                wait_for(lambda: answers(client), every_s=0.2)
                yield client
        finally:
            server.kill()
            server.wait()


def write_config(folder, port):
    """The shipped configuration, but faster and aimed at this agent."""
    config = yaml.safe_load((CONFIG / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (job,) = config["scrape_configs"]
    job |= {"static_configs": [{"targets": [f"127.0.0.1:{port}"]}], "authorization": {"credentials": READ_TOKEN}}
    shutil.copy(CONFIG / "alerts.yml", folder)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


def answers(client):
    with suppress(httpx.TransportError):
        return client.get("/query", params={"query": "up"}).is_success


def series(client, expression):
    """What the expression gives, once it gives anything."""

    def look():
        return client.get("/query", params={"query": expression}).raise_for_status().json()["data"]["result"]

    return wait_for(look, every_s=0.2)


def test_promtool_passes_the_configuration_and_a_firing_case_for_every_rule():
    subprocess.run(["promtool", "check", "config", CONFIG / "prometheus.yml"], check=True)
    subprocess.run(["promtool", "test", "rules", CASES], check=True)
    checks = [check for case in yaml.safe_load(CASES.read_text())["tests"] for check in case["alert_rule_test"]]
    assert {check["alertname"] for check in checks if "exp_alerts" in check} == {rule["alert"] for rule in RULES}


def test_prometheus_reads_the_delay_and_has_none_for_a_link_without_video(prometheus):
    (delay,) = series(prometheus, "rrcal_delay_seconds")
    assert delay["metric"]["link"] == "lab"
    assert float(delay["value"][1]) == pytest.approx(0.5, abs=0.01)


def test_early_sound_starts_its_alert(prometheus):
    (lip_sync,) = series(prometheus, "rrcal_lip_sync_seconds")
    assert float(lip_sync["value"][1]) == pytest.approx(-0.1, abs=0.001)
    (alert,) = series(prometheus, 'ALERTS{alertname="RrcalLipSyncWrong"}')
    assert alert["metric"]["link"] == "lab"


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["alert"])
def test_a_rule_names_only_metrics_and_labels_that_the_agent_has(prometheus, rule):
    selectors = re.findall(r"\b(rrcal_\w+|up)\b(?:\{(\w+)=~?\"(.*?)\")?", rule["expr"])
    assert selectors
    labels = set()
    for metric, label, choices in selectors:
        for choice in choices.split("|"):
            labels |= set(series(prometheus, f'{metric}{{{label}="{choice}"}}' if label else metric)[0]["metric"])
    assert set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) <= labels


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_every_query_of_a_grafana_panel_gives_data(prometheus, panel):
    for target in panel["targets"]:
        labels = series(prometheus, target["expr"].replace("$link", "lab"))[0]["metric"]
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= set(labels)


def test_a_link_without_video_starts_its_alert(prometheus):
    (alert,) = series(prometheus, 'ALERTS{alertname="RrcalLinkFaulty"}')
    assert alert["metric"]["link"] == DARK_LINK
    summaries = [alert["annotations"]["summary"] for alert in prometheus.get("/alerts").json()["data"]["alerts"]]
    assert f"{DARK_LINK} is faulty: no_video." in summaries
