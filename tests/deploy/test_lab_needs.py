"""What `make lab-test` and `make cluster-test` say of a machine that lacks something. The PATH holds only stand-ins."""

import shutil
import subprocess
import sys

import pytest

from tests.support import cluster
from tests.support.agents import ROOT
from tests.support.compose import check_machine
from tests.support.image import LackError

COMPLETE = {"docker": "", "apt-get": "echo file:/mirror", "id": "echo 0", "debootstrap": ""}


def docker_without(verb):
    return f'[ "$1" != {verb} ] || {{ echo "it said no" >&2; exit 1; }}'


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def with_programs(changes, base_image=""):
        for name in ("bash", "sed"):
            (tmp_path / name).symlink_to(shutil.which(name))
        for name, script in (COMPLETE | changes).items():
            if script is not None:
                (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
                (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setenv("BASE_IMAGE", base_image)

    return with_programs


@pytest.mark.parametrize(
    ("changes", "base_image", "words"),
    [
        ({"docker": None}, "", "no docker .* install docker.io"),
        ({"docker": docker_without("version")}, "", r"daemon cannot be reached \(it said no\). Start it"),
        ({"docker": docker_without("compose")}, "", "install docker-compose"),
        ({"docker": docker_without("image")}, "absent", "docker pull absent"),
        ({"apt-get": None}, "", "on Debian. Or set BASE_IMAGE"),
        ({"apt-get": ""}, "", "apt-get update. Or set BASE_IMAGE"),
        ({"id": "echo 1000"}, "", "as root. Or set BASE_IMAGE"),
        ({"debootstrap": None}, "", "install debootstrap. Or set BASE_IMAGE"),
    ],
    ids=["docker", "daemon", "compose", "base image", "apt", "mirror", "root", "debootstrap"],
)
def test_a_lack_is_named_with_its_remedy(machine, changes, base_image, words):
    machine(changes, base_image)
    with pytest.raises(LackError, match=rf"\A.*{words}.*\Z"):
        check_machine()


@pytest.mark.parametrize(
    ("changes", "base_image"),
    [
        ({}, ""),
        ({"docker": docker_without("compose"), "docker-compose": ""}, ""),
        ({"apt-get": None, "id": "echo 1000", "debootstrap": None}, "mine"),
    ],
    ids=["everything", "docker-compose 1", "a base of one's own"],
)
def test_a_machine_that_has_enough_passes(machine, changes, base_image):
    machine(changes, base_image)
    check_machine()


@pytest.mark.slow
def test_the_lab_stops_at_a_lack_with_no_traceback(machine):
    machine({"debootstrap": None})
    command = [sys.executable, "-m", "pytest", "-q", "tests/deploy/compose_lab.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    (line,) = (line for line in (done.stdout + done.stderr).splitlines() if line and "no tests ran" not in line)
    assert (done.returncode, "install debootstrap" in line) == (1, True)


@pytest.fixture
def cluster_machine(machine, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PREFIX", ROOT / "build/absent")
    monkeypatch.setattr(cluster, "CNI_FOLDERS", (tmp_path,))
    return lambda changes: machine(dict.fromkeys([*cluster.FROM_CONDA, *cluster.FROM_DEBIAN, "bridge"], "") | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kubelet": None}, "no kubelet .* micromamba create .* kubernetes-node"),
        ({"nft": None}, "no nft .* install nftables"),
        ({"bridge": None}, "install containernetworking-plugins"),
        ({"unshare": "echo 'not permitted' >&2; exit 1"}, r"\(not permitted\). Run as root"),
        ({"docker": None}, "install docker.io"),
    ],
    ids=["kubelet", "nft", "CNI", "namespaces", "docker"],
)
def test_what_a_cluster_lacks_is_named_with_its_remedy(cluster_machine, changes, words):
    cluster_machine(changes)
    with pytest.raises(LackError, match=rf"\A.*{words}.*\Z"):
        cluster.check_machine()
