"""The files for Kubernetes and systemd must satisfy their own tools, and the real command line."""

import base64
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import typer
import yaml

from dest_agent.config_file import load_config
from rrcal.cli import app
from tests.support.agents import ROOT

DEPLOY = ROOT / "deploy"
BIN = Path(sys.executable).parent
UNITS = sorted((DEPLOY / "systemd").iterdir())


@pytest.fixture(scope="module")
def resources():
    return list(yaml.safe_load_all(subprocess.check_output([BIN / "kubectl", "kustomize", DEPLOY / "kubernetes"])))


def only(resources, kind):
    (resource,) = (resource for resource in resources if resource["kind"] == kind)
    return resource


def link_files(resources):
    return {name: base64.b64decode(data).decode() for name, data in only(resources, "Secret")["data"].items()}


def container_of(workload):
    (container,) = workload["spec"]["template"]["spec"]["containers"]
    return container


def parsed(arguments):
    """The options that rrcal takes from these arguments and from the environment."""
    name, *rest = arguments
    return typer.main.get_command(app).commands[name].make_context(name, rest).params


@pytest.mark.parametrize("version", ["1.33", "1.37"])
def test_the_manifests_follow_the_kubernetes_schema(resources, version):
    assert len(resources) == 6
    for resource in resources:
        kubernetes_validate.validate(resource, version, strict=True)


@pytest.fixture
def links_by_pod(resources, tmp_path, monkeypatch):
    """Read with the variables that a pod has. Each secret's value is made of its key."""
    for variable in container_of(only(resources, "StatefulSet"))["env"]:
        if secret := variable["valueFrom"].get("secretKeyRef"):
            monkeypatch.setenv(variable["name"], f"the-secret-{secret['key']}")
    for file, text in link_files(resources).items():
        (tmp_path / file).write_text(text)
    return {file.stem: load_config(file, {}).links for file in tmp_path.glob("*.toml")}


def test_every_pod_has_a_valid_file_of_links_that_no_other_pod_has(resources, links_by_pod):
    dest = only(resources, "StatefulSet")
    assert set(links_by_pod) == {f"{dest['metadata']['name']}-{pod}" for pod in range(dest["spec"]["replicas"])}
    names = [link.name for links in links_by_pod.values() for link in links]
    assert len(names) == len(set(names))


def url_of(resources, pod):
    """That of the Service which selects this pod alone, and whose address outlives it."""
    alone = {"statefulset.kubernetes.io/pod-name": pod}
    (service,) = (each for each in resources if each["kind"] == "Service" and each["spec"]["selector"] == alone)
    dest = container_of(only(resources, "StatefulSet"))
    (port,), (target,) = service["spec"]["ports"], dest["ports"]
    assert "clusterIP" not in service["spec"]
    assert (port["targetPort"], parsed(dest["args"])["listen"]) == (
        target["name"],
        f"0.0.0.0:{target['containerPort']}",
    )
    return f"http://{service['metadata']['name']}:{port['port']}"


def test_the_source_calls_every_pod_and_feeds_every_link(resources, links_by_pod):
    options = parsed(container_of(only(resources, "Deployment"))["args"])
    assert sorted(options["to"]) == sorted(url_of(resources, pod) for pod in links_by_pod)
    assert {link.source_name for links in links_by_pod.values() for link in links} == {options["link"]}


def test_the_second_pod_follows_the_firsts_link_with_the_read_token(resources, links_by_pod):
    (first,), (second,) = links_by_pod["rrcal-dest-0"], links_by_pod["rrcal-dest-1"]
    assert second.after == f"{url_of(resources, 'rrcal-dest-0')}/v1/links/{first.name}"
    assert second.after_token.get_secret_value() == "the-secret-read-token"


@pytest.mark.parametrize(
    ("kind", "tokens"), [("StatefulSet", ["feature_token", "read_token"]), ("Deployment", ["feature_token"])]
)
def test_the_secrets_reach_the_agents(resources, monkeypatch, kind, tokens):
    container = container_of(only(resources, kind))
    for variable in container["env"]:
        if secret := variable["valueFrom"].get("secretKeyRef"):
            monkeypatch.setenv(variable["name"], secret["key"])
    options = parsed(container["args"])
    assert [options[token] for token in tokens] == [token.replace("_", "-") for token in tokens]


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_units_command_takes_the_variables_that_it_names(unit, monkeypatch):
    text = unit.read_text()
    variables = re.findall(r"RRCAL_\w+", text)
    for variable in variables:
        monkeypatch.setenv(variable, variable)
    options = parsed(shlex.split(re.search(r"^ExecStart=\S+ (.*)", text, re.MULTILINE)[1]))
    assert set(re.findall(r"RRCAL_\w+", json.dumps(options, default=str))) == set(variables) != set()


@pytest.mark.system
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_systemd_finds_no_fault_in_a_unit(unit, tmp_path):
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/rrcal/bin", str(BIN)))
    verdict = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    assert "rrcal" not in verdict.stderr  # an unknown key is only a warning
