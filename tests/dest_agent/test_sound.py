"""Sound through both agents as real processes: the figures, every HTTP byte, and agents of the last release.

All the links play at once, since each takes real time.
"""

import io
import socket
import subprocess
import sys
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction

import pytest

from core.media.picture import VideoFormat
from protocol.codec import decode
from protocol.messages import FeatureMessage
from tests.support.agents import ROOT, AgentProcess, DestProcess, wait_for
from tests.support.chain import FEATURE_TOKEN, free_port
from tests.support.relay import Relay
from tests.support.sounds import clip

pytestmark = [pytest.mark.system, pytest.mark.realtime]

BEFORE_SOUND = "ca1d974"
QCIF, QCIF_BUDGET = VideoFormat(176, 144, Fraction(15)), 11_280
LEAST_S, LONGEST_S = 10, 32  # it plays on only while a busy machine keeps some link from locking
DELAY_S, LATE_MS = 0.4, 30
STEREO, SURROUND = ("mp2", 48_000, 2), ("ac3", 48_000, 6)
LINKS = {"stereo": STEREO, "surround": SURROUND, "old-source": STEREO, "old-dest": STEREO}
TOKENS = {"RRCAL_FEATURE_TOKEN": FEATURE_TOKEN}


@dataclass
class Outcome:
    relay: Relay
    results: list
    events: list

    @property
    def result(self):
        """The last that gave the most: on a busy machine, a delay comes and goes."""
        return max(reversed(self.results), key=worth)


def worth(result):
    return result["status"] == "locked", (result.get("sound") or {}).get("lip_sync_ms") is not None


def frames_of(path):
    """The transport stream, cut where each picture begins."""
    data = path.read_bytes()
    cuts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\x00"][1:]
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def play(feeds, stop):
    """Each feed is a port, its frames and their delay."""
    due = sorted(
        (late_s + n * QCIF.frame_s, port, frame) for port, frames, late_s in feeds for n, frame in enumerate(frames)
    )
    began_s = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for due_s, port, frame in due:
            if stop.wait(began_s + due_s - time.monotonic()):
                return
            for at in range(0, len(frame), 1316):
                sender.sendto(frame[at : at + 1316], ("127.0.0.1", port))


def released(folder):
    """How to run the code from before sound."""
    archive = subprocess.run(["git", "archive", BEFORE_SOUND], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {"env": TOKENS | {"PYTHONPATH": str(folder)}, "python": (sys.executable, "-P")}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, new = tmp_path_factory.mktemp("sound"), {"env": TOKENS}
    old = released(tmp_path_factory.mktemp("released"))
    ports = {name: (free_port(), free_port()) for name in LINKS}
    near, far = ({name: f"udp://127.0.0.1:{pair[end]}" for name, pair in ports.items()} for end in (0, 1))
    (folder / "links.toml").write_text(
        f'[[links]]\nname = "old-source"\ninput = "{far["old-source"]}"\n'
        f'[[links]]\nname = "stereo"\ninput = "{far["stereo"]}"\nlip_sync_late_ms = 20\n'
    )
    with ExitStack() as running:

        def dest(*arguments, **how):
            return running.enter_context(DestProcess(tmp_path_factory.mktemp("dest"), *arguments, **how))

        in_children = dest("--config", folder / "links.toml", **new)
        dests = dict.fromkeys(LINKS, in_children) | {
            "surround": dest(far["surround"], "--link", "surround", "--lip-sync-early-ms", "25", **new),
            "old-dest": dest(far["old-dest"], "--link", "old-dest", **old),
        }
        relays = {name: running.enter_context(Relay(dests[name].port)) for name in LINKS}
        for name in LINKS:
            arguments = "source", near[name], "--link", name, "--to", relays[name].url
            running.enter_context(
                AgentProcess(folder / f"{name}.log", *arguments, **(old if name == "old-source" else new))
            )
        films = {
            (sound, late_ms): frames_of(
                clip(folder / "a.ts", sound, seconds=LONGEST_S, late_s=late_ms / 1000, format=QCIF)
            )
            for sound in (STEREO, SURROUND)
            for late_ms in (0, LATE_MS)
        }
        wait_for(lambda: all(dests[name].result(name)["source"] for name in LINKS), timeout_s=60, every_s=0.3)
        stop, began_s = threading.Event(), time.monotonic()
        playing = running.enter_context(ThreadPoolExecutor(1)).submit(
            play,
            [(ports[name][0], films[sound, 0], 0) for name, sound in LINKS.items()]
            + [(ports[name][1], films[sound, LATE_MS], DELAY_S) for name, sound in LINKS.items()],
            stop,
        )
        running.callback(stop.set)
        results = {name: [] for name in LINKS}

        def measured(name):
            return any(worth(result) >= (True, not name.startswith("old")) for result in results[name])

        while not playing.done() and not (time.monotonic() > began_s + LEAST_S and all(map(measured, LINKS))):
            for name in LINKS:
                results[name].append(dests[name].result(name))
            time.sleep(0.5)
        return {name: Outcome(relays[name], results[name], dests[name].events(name)) for name in LINKS}


def codes(outcome):
    return {warning["code"] for warning in outcome.result["warnings"]}


def batches(relay):
    """Of each request in turn, with the request's own size."""
    wire = b"".join(relay.outward)
    for request in (b"POST /v1/" + rest for rest in wire.split(b"POST /v1/")[1:-1]):
        messages = decode(request.partition(b"\r\n\r\n")[2])
        yield len(request), [message.batch for message in messages if isinstance(message, FeatureMessage)]


@pytest.mark.parametrize("name", ["stereo", "surround"])
def test_lip_sync_and_channels_are_measured(name, outcomes):
    result = outcomes[name].result
    sound = result["sound"]
    assert (result["status"], sound["status"]) == ("locked", "locked")
    assert (sound["lip_sync_ms"], sound["gain_db"]) == pytest.approx((LATE_MS, 0), abs=0.5)
    assert sound["delay_ms"] == pytest.approx(result["delay"]["ms"] + sound["lip_sync_ms"], abs=0.06)
    given = {(one["sound"] or {}).get("lip_sync_ms") for one in outcomes[name].results} - {None}
    assert list(given) == pytest.approx([LATE_MS] * len(given), abs=1)
    assert [channel["source"] for channel in sound["channels"]][:3] == list(range(LINKS[name][2]))[:3]
    faults = {(event["kind"], event["figure"]) for event in outcomes[name].events}
    gaps = {(kind, None) for kind in ("no_video", "no_features", "overload")}
    assert faults - gaps <= ({("limit", "lip_sync_ms")} if name == "stereo" else set())  # it is past its own limit


def test_each_link_has_its_own_limits(outcomes):
    assert outcomes["stereo"].result["lip_sync_limits"] == {"early_ms": 40, "late_ms": 20}
    assert outcomes["surround"].result["lip_sync_limits"] == {"early_ms": 25, "late_ms": 60}
    assert ["lip_sync" in codes(outcomes[name]) for name in ("stereo", "surround")] == [True, False]


@pytest.mark.parametrize("name", ["stereo", "surround"])
def test_all_http_bytes_in_both_directions_are_within_the_smallest_budget(name, outcomes):
    relay = outcomes[name].relay
    requests = list(batches(relay))
    requests = requests[next(index for index, (_, own) in enumerate(requests) if own) :]
    sent = [batch for _, own in requests for batch in own]
    replies = b"".join(relay.back)
    wire_bytes = sum(size + len(replies) / replies.count(b"HTTP/1.1 ") for size, _ in requests)
    seconds = sent[-1].end_s - sent[0].start_s
    assert sum(batch.end_s - batch.start_s for batch in sent) > LEAST_S / 2
    assert {len(batch.sound.channels) for batch in sent if batch.sound} == {LINKS[name][2]}
    assert 8 * wire_bytes / seconds <= QCIF_BUDGET


def test_a_source_agent_from_before_sound_is_measured_as_ever(outcomes):
    outcome = outcomes["old-source"]
    assert not any(batch.sound for _, own in batches(outcome.relay) for batch in own)
    assert (outcome.result["status"], outcome.result["sound"]) == ("locked", None)
    assert outcome.result["delay"]["frames"] == DELAY_S * 15
    assert not codes(outcome) & {"no_sound", "silent_output", "other_sound"}


def test_a_destination_from_before_sound_takes_features_that_have_it(outcomes):
    outcome = outcomes["old-dest"]
    assert any(batch.sound for _, own in batches(outcome.relay) for batch in own)
    assert b"HTTP/1.1 4" not in b"".join(outcome.relay.back)
    assert (outcome.result["status"], "sound" in outcome.result) == ("locked", False)
    assert outcome.result["delay"]["frames"] == DELAY_S * 15
