"""What it takes to build deploy/Dockerfile with no access to an image registry or, in the build, a package index."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from tests.support.agents import ROOT

WHEELS = "build/wheels"
BASE_SCRIPT = "deploy/debian-base.sh"
OWN_BASE = "Or set BASE_IMAGE to an image with Python 3.11 that you have pulled."
LONGEST_COMMAND_S = 1200


class LackError(Exception):
    """The machine cannot run the test. The message is one line, with the cause and the remedy."""


def run(*command, env=None, input=None):
    done = subprocess.run(
        command, cwd=ROOT, env=env, input=input, capture_output=True, text=True, timeout=LONGEST_COMMAND_S
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def complaint(*command):
    """The last line that a command wrote before it failed, or None if it worked."""
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=LONGEST_COMMAND_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode == 0:
        return None
    return (done.stderr.strip() or done.stdout.strip() or f"exit status {done.returncode}").splitlines()[-1].rstrip(".")


def check_builder():
    """Raises LackError before anything is downloaded or built."""
    if not shutil.which("docker"):
        raise LackError("There is no docker on the PATH. Install it: apt-get install docker.io.")
    if words := complaint("docker", "version"):
        raise LackError(f"Docker's daemon cannot be reached ({words}). Start it, and run as root or in group docker.")
    if image := os.environ.get("BASE_IMAGE"):
        if complaint("docker", "image", "inspect", image):
            raise LackError(
                f"BASE_IMAGE is {image}, which Docker does not have, and this test pulls nothing. "
                f"Run `docker pull {image}`, or unset BASE_IMAGE to make a base with debootstrap."
            )
    elif words := complaint(BASE_SCRIPT, "--check"):
        raise LackError(f"{words}. {OWN_BASE}")


@contextmanager
def base_and_wheels(project):
    """Gives BASE_IMAGE, or else a new base. Afterwards it removes what it made, and what was built on the base."""
    base_image = os.environ.get("BASE_IMAGE") or f"{project}-base"
    with ExitStack() as undo:
        undo.callback(shutil.rmtree, ROOT / WHEELS, ignore_errors=True)
        with ThreadPoolExecutor() as pool:
            wheels = pool.submit(_download_wheels)
            if not os.environ.get("BASE_IMAGE"):
                if words := complaint(BASE_SCRIPT, base_image):
                    raise LackError(f"{BASE_SCRIPT} failed ({words}). Run it by itself to see why. {OWN_BASE}")
                undo.callback(run, "docker", "rmi", base_image)
            wheels.result()
        undo.callback(_remove_new_images, base_image, _images_on(base_image))
        yield base_image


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
    if words := complaint(sys.executable, "-m", "pip", "download", "--dest", WHEELS, *options, *needs):
        raise LackError(f"pip cannot download the image's wheels ({words}). Give it a package index that it can reach.")
