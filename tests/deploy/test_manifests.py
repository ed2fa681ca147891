"""The files that are validated and not run: they must satisfy their own tools, and the real command line."""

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
    assert len(resources) == 4
    for resource in resources:
        kubernetes_validate.validate(resource, version, strict=True)


def test_every_pod_has_a_valid_file_of_links_that_no_other_pod_has(resources, tmp_path):
    dest, files = only(resources, "StatefulSet"), link_files(resources)
    assert set(files) == {f"{dest['metadata']['name']}-{pod}.toml" for pod in range(dest["spec"]["replicas"])}
    names = []
    for file, text in files.items():
        (tmp_path / file).write_text(text)
        names += [link.name for link in load_config(tmp_path / file, {}).links]
    assert len(names) == len(set(names))


def test_the_source_calls_the_pod_that_has_its_link(resources):
    options = parsed(container_of(only(resources, "Deployment"))["args"])
    pod, service, port = re.fullmatch(r"http://(.+)\.(.+):(\d+)", options["to"][0]).groups()
    assert f'name = "{options["link"]}"' in link_files(resources)[f"{pod}.toml"]
    assert service == only(resources, "Service")["metadata"]["name"]
    assert parsed(container_of(only(resources, "StatefulSet"))["args"])["listen"] == f"0.0.0.0:{port}"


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
