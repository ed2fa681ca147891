"""The compose lab, under a project name of its own."""

import json
import os
import secrets
import subprocess
from contextlib import contextmanager

from tests.support.chain import free_port
from tests.support.image import WHEELS, LackError, base_and_wheels, check_builder, complaint, run

SERVICES = ("programme", "link", "transcoder", "source", "dest")


def _compose_command():
    for command in (["docker", "compose"], ["docker-compose"]):
        if not complaint(*command, "version"):
            return command
    raise LackError("Neither `docker compose` nor `docker-compose` runs. Install one: apt-get install docker-compose.")


def check_machine():
    """Raises LackError before anything is downloaded or built."""
    check_builder()
    _compose_command()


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
    with base_and_wheels(project) as base_image:
        lab = Lab(project, base_image)
        try:
            lab.compose("up", "--detach")
            yield lab
        finally:
            lab.compose("down", "--volumes")
