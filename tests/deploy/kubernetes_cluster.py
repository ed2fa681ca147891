"""`make cluster-test`: deploy/kubernetes, run for real. Its name keeps it out of other runs, which need no cluster."""

import json
import secrets
import shutil
import signal
import subprocess
import sys
import time
from fractions import Fraction

import httpx
import pytest
import yaml

from core.media.picture import VideoFormat
from dest_agent.workers.runner import RIVAL
from tests.support.agents import ROOT
from tests.support.cluster import running_cluster
from tests.support.footage import footage, h264, write
from tests.support.image import LackError
from tests.support.node import ADDRESS

FILES = ROOT / "deploy/kubernetes"
FIRST, SECOND = "news", "news-web"
PODS = {FIRST: "rrcal-dest-0", SECOND: "rrcal-dest-1"}
DELAYS_MS = {FIRST: 400, SECOND: 1000}
HOP_MS, HOP_GAIN = DELAYS_MS[SECOND] - DELAYS_MS[FIRST], 0.9
DELAY_TOLERANCE_MS = 10
PROGRAMME, FIRST_OUTPUT, SECOND_OUTPUT = (f"tcp://{ADDRESS}:{port}" for port in (9000, 9001, 9002))
LOOP_S = 20
# What a user changes in the files, by file. The footage is a loop, so only one of its turns may be in range.
EDITS = {
    "source.yaml": ("rtsp://encoder.example.com/news", PROGRAMME),
    "links/rrcal-dest-0.toml": ('"rtsp://decoder.example.com/news"', f'"{FIRST_OUTPUT}"\nmax_delay = 5'),
    "links/rrcal-dest-1.toml": ('"https://origin.example.com/news/index.m3u8"', f'"{SECOND_OUTPUT}"\nmax_delay = 5'),
}
READ_TOKEN = secrets.token_hex(16)


class Deployed:
    """The files in a cluster, and their links' routes."""

    def __init__(self, cluster, web):
        self.cluster, self._web, self._addresses = cluster, web, {}

    def pods(self):
        return {pod["metadata"]["name"]: pod for pod in self.cluster.get("pods")["items"]}

    def wait_for_pods(self):
        def ready():
            pods = self.pods()
            states = [each for pod in pods.values() for each in pod["status"].get("containerStatuses", ())]
            return [state["ready"] for state in states] == [True] * 3 and pods

        self._addresses = {name: pod["status"]["podIP"] for name, pod in self.cluster.wait_for(ready, 2).items()}

    def ask(self, link, route="", token=READ_TOKEN, **query):
        url = f"http://{self._addresses[PODS[link]]}:8710/v1/links/{link}{route}"
        return self._web.get(url, params=query, headers={"Authorization": f"Bearer {token}"})

    def get(self, link, route="", **query):
        return self.ask(link, route, **query).raise_for_status().json()

    def wait_for(self, link, condition):
        """Whatever is broken meanwhile, the delay and the hop's must be right or absent."""

        def look():
            now = self.get(link)
            assert not now["delay"] or now["delay"]["ms"] == pytest.approx(DELAYS_MS[link], abs=DELAY_TOLERANCE_MS)
            if link == SECOND and hop(now) is not None:
                assert hop(now) == pytest.approx(HOP_MS, abs=DELAY_TOLERANCE_MS)
            return condition(now) and now

        return self.cluster.wait_for(look, every_s=0.3)

    def wait_for_chain(self):
        return [self.wait_for(link, is_measured) for link in PODS]

    def kinds_of_event(self, link, since):
        return {event["kind"] for event in self.get(link, "/events", start=since)["events"]}


def hop(result, figure="delay_ms"):
    return (result["hop"] or {}).get(figure)


def is_measured(result):
    return result["status"] == "locked" and hop(result) is not None


def say(capsys, words):
    with capsys.disabled():
        print(f"\n{words}")


def play_video(cluster):
    """From outside the pods, as an encoder and two decoders would."""
    pictures = footage(VideoFormat(176, 144, Fraction(25)), count=25 * LOOP_S)
    clip = write(cluster.node.folder / "clip.mp4", pictures, h264(18))
    link = (sys.executable, "-m", "rrcal", "link")
    cluster.node.start("programme", *link, clip, PROGRAMME, "--loop")
    cluster.node.start("first-hop", *link, PROGRAMME, FIRST_OUTPUT, "--delay", DELAYS_MS[FIRST] / 1000)
    cluster.node.start("second-hop", *link, FIRST_OUTPUT, SECOND_OUTPUT, "--delay", HOP_MS / 1000, "--gain", HOP_GAIN)


def apply_files(cluster):
    """The steps of the guide."""
    copy = shutil.copytree(FILES, cluster.node.folder / "files")
    for name, (example, ours) in EDITS.items():
        text = (copy / name).read_text()
        assert example in text
        (copy / name).write_text(text.replace(example, ours))
    kustomization = yaml.safe_load((copy / "kustomization.yaml").read_text())
    kustomization["images"][0]["newName"] = cluster.image
    (copy / "kustomization.yaml").write_text(yaml.safe_dump(kustomization))
    tokens = f"feature-token={secrets.token_hex(16)}\nread-token={READ_TOKEN}\n"
    cluster.kubectl("create", "secret", "generic", "rrcal-tokens", "--from-env-file=/dev/stdin", input=tokens)
    cluster.kubectl("apply", "--warnings-as-errors", "-k", copy)


@pytest.fixture(scope="module")
def cluster():
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it too removes the cluster
    (image,) = yaml.safe_load((FILES / "kustomization.yaml").read_text())["images"]
    try:
        with running_cluster(image["newTag"]) as cluster:
            levels = (f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn"))
            cluster.kubectl("label", "namespace", "default", *levels)
            play_video(cluster)
            apply_files(cluster)
            yield cluster
    except LackError as lack:
        pytest.exit(str(lack), returncode=1)


@pytest.fixture
def deployed(cluster):
    with httpx.Client(trust_env=False, timeout=30) as web:
        deployed = Deployed(cluster, web)
        try:
            deployed.wait_for_pods()
            yield deployed
        finally:
            cluster.print_logs()


def test_the_chain_is_measured_across_two_pods(deployed, capsys):
    deployed.wait_for_chain()
    deployed.wait_for(SECOND, lambda now: hop(now, "gain"))
    time.sleep(5)  # the first figures rest on a second or two of video
    first = deployed.wait_for(FIRST, is_measured)
    second = deployed.wait_for(SECOND, lambda now: is_measured(now) and hop(now, "gain"))
    say(capsys, f"Delays {first['delay']['ms']} and {second['delay']['ms']} ms.")
    say(capsys, f"The hop adds {hop(second)} ms and a gain of {hop(second, 'gain')}.")
    assert (hop(second, "after"), second["after_agent"]) == (FIRST, "rrcal-dest-0:8710")
    assert hop(second, "gain") == pytest.approx(HOP_GAIN, abs=0.01)


def test_the_level_that_admitted_the_pods_refuses_a_plain_one(cluster):
    with pytest.raises(AssertionError, match='violates PodSecurity "restricted'):
        cluster.kubectl("run", "plain", f"--image={cluster.image}", "--dry-run=server")


def test_results_need_the_read_token(deployed):
    assert [deployed.ask(link, token="not-the-read-token").status_code for link in PODS] == [401, 401]


def test_a_forwarded_port_serves_the_dashboard(deployed):
    command = deployed.cluster.kubectl_command("port-forward", PODS[FIRST], "8710")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as forward:
        try:
            assert "Forwarding" in forward.stdout.readline()
            assert "static/main.js" in httpx.get("http://127.0.0.1:8710", trust_env=False, timeout=30).text
        finally:
            forward.kill()


@pytest.mark.parametrize("link", PODS)
def test_a_deleted_destination_locks_again_and_keeps_its_history(deployed, link, capsys):
    def stored():
        samples = deployed.get(link, "/history")["samples"]
        return any(sample["status"] == "locked" for sample in samples) and samples

    deployed.wait_for_chain()
    before, old = deployed.cluster.wait_for(stored), deployed.pods()[PODS[link]]
    other = FIRST if link == SECOND else SECOND
    since, began_s = deployed.get(link)["time"], time.monotonic()
    deployed.cluster.kubectl("delete", "pod", PODS[link])
    deployed.wait_for_pods()
    deployed.wait_for_chain()
    say(capsys, f"The chain was measured again {time.monotonic() - began_s:.0f} s after {PODS[link]} was deleted.")
    assert deployed.pods()[PODS[link]]["status"]["podIP"] != old["status"]["podIP"]
    assert deployed.get(link, "/history")["samples"][: len(before)] == before
    assert deployed.kinds_of_event(link, since) - {"overload"} == {"agent_down"}
    assert deployed.kinds_of_event(other, since) <= {"overload"}


def test_a_deleted_source_locks_again_and_is_not_taken_for_a_second(deployed, capsys):
    cluster, source = deployed.cluster, "--selector=app.kubernetes.io/name=rrcal-source"
    deployed.wait_for_chain()
    began_s = time.monotonic()
    cluster.kubectl("delete", "pod", source)
    deployed.wait_for_pods()
    cluster.wait_for(lambda: cluster.kubectl("logs", source, "--tail=-1").count("is taking features") >= len(PODS))
    time.sleep(1)  # for results that rest on the new one
    deployed.wait_for_chain()
    say(capsys, f"The chain was measured again {time.monotonic() - began_s:.0f} s after the source was deleted.")
    assert [pod for pod in PODS.values() if RIVAL.message in cluster.kubectl("logs", pod)] == []


def test_no_container_has_been_restarted(deployed):
    states = [state for pod in deployed.pods().values() for state in pod["status"]["containerStatuses"]]
    assert [state["restartCount"] for state in states] == [0, 0, 0], json.dumps(states)
