"""The compose lab, under a project name of its own, built with no access to an image registry or a package index."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from tests.support.agents import ROOT
from tests.support.chain import free_port

WHEELS = "build/wheels"
SERVICES = ("programme", "link", "transcoder", "source", "dest")
BASE_SCRIPT = "deploy/debian-base.sh"
OWN_BASE = "Or set BASE_IMAGE to an image with Python 3.11 that you have pulled."


class LackError(Exception):
    """The machine cannot run the lab. The message is one line, with the cause and the remedy."""


def run(*command, env=None):
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def _complaint(*command):
    """The last line that a command wrote before it failed, or None if it worked."""
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode == 0:
        return None
    return (done.stderr.strip() or done.stdout.strip() or f"exit status {done.returncode}").splitlines()[-1].rstrip(".")


def _compose_command():
    for command in (["docker", "compose"], ["docker-compose"]):
        if not _complaint(*command, "version"):
            return command
    raise LackError("Neither `docker compose` nor `docker-compose` runs. Install one: apt-get install docker-compose.")


def check_machine():
    """Raises LackError before anything is downloaded or built."""
    if not shutil.which("docker"):
        raise LackError("There is no docker on the PATH. Install it: apt-get install docker.io.")
    if words := _complaint("docker", "version"):
        raise LackError(f"Docker's daemon cannot be reached ({words}). Start it, and run as root or in group docker.")
    _compose_command()
    if image := os.environ.get("BASE_IMAGE"):
        if _complaint("docker", "image", "inspect", image):
            raise LackError(
                f"BASE_IMAGE is {image}, which Docker does not have, and this test pulls nothing. "
                f"Run `docker pull {image}`, or unset BASE_IMAGE to make a base with debootstrap."
            )
    elif words := _complaint(BASE_SCRIPT, "--check"):
        raise LackError(f"{words}. {OWN_BASE}")


class Lab:
    def __init__(self, project, base_image):
        self._command = _compose_command()
        self._project, self._network = project, f"{project}_default"
        port = str(free_port())
        build = {"COMPOSE_PROJECT_NAME": project, "BASE_IMAGE": base_image, "WHEELS": WHEELS}
        self._env = os.environ | build | {"LAB_PORT": port, "LAB_FAULTS": ""}
        self.url = f"http://127.0.0.1:{port}"

    def compose(self, *arguments, **variables):
        return run(*self._command, *arguments, env=self._env | variables)

    def container(self, service):
        """Asked of docker itself, which answers many times sooner than docker-compose 1 starts."""
        labels = (f"project={self._project}", f"service={service}")
        return run("docker", "ps", "--all", "--quiet", *(f"--filter=label=com.docker.compose.{one}" for one in labels))

    def docker(self, verb, service, *arguments):
        return run("docker", verb, self.container(service), *arguments)

    def print_logs(self):
        for service in SERVICES:
            subprocess.run(["docker", "logs", "--tail", "15", self.container(service)])

    def state(self, service):
        return json.loads(self.docker("inspect", service))[0]["State"]

    def cut_off(self, service):
        run("docker", "network", "disconnect", self._network, self.container(service))

    def reconnect(self, service):
        run("docker", "network", "connect", "--alias", service, self._network, self.container(service))


@contextmanager
def running_lab():
    """Builds on BASE_IMAGE if that is set. Whatever it makes, it removes."""
    check_machine()
    project = f"rrcal-test-{secrets.token_hex(4)}"
    base_image = os.environ.get("BASE_IMAGE") or f"{project}-base"
    with ExitStack() as undo:
        undo.callback(shutil.rmtree, ROOT / WHEELS, ignore_errors=True)
        with ThreadPoolExecutor() as pool:
            wheels = pool.submit(_download_wheels)
            if not os.environ.get("BASE_IMAGE"):
                if words := _complaint(BASE_SCRIPT, base_image):
                    raise LackError(f"{BASE_SCRIPT} failed ({words}). Run it by itself to see why. {OWN_BASE}")
                undo.callback(run, "docker", "rmi", base_image)
            wheels.result()
        lab = Lab(project, base_image)
        undo.callback(_remove_new_images, base_image, _images_on(base_image))
        undo.callback(lab.compose, "down", "--volumes")
        lab.compose("up", "--detach")
        yield lab


def _images_on(base_image):
    """The images built on this base, with the untagged ones that a build's first stage leaves."""

    def layers(image):
        return json.loads(run("docker", "image", "inspect", "--format", "{{json .RootFS.Layers}}", image))

    base = layers(base_image)
    return {image for image in run("docker", "images", "--quiet").split() if layers(image)[: len(base)] == base}


def _remove_new_images(base_image, old_images):
    if new_images := _images_on(base_image) - old_images:
        run("docker", "rmi", *new_images)


def _download_wheels():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extra = project["project"]["optional-dependencies"]["ffmpeg"]
    needs = [*project["project"]["dependencies"], *extra, *project["build-system"]["requires"]]
    options = ["--python-version", "3.11", "--only-binary", ":all:", "--constraint", "constraints.txt"]
    options.append("--disable-pip-version-check")  # or its notice would be the last line of a failure
    if words := _complaint(sys.executable, "-m", "pip", "download", "--dest", WHEELS, *options, *needs):
        raise LackError(f"pip cannot download the image's wheels ({words}). Give it a package index that it can reach.")
