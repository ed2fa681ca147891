"""Runs the faults on the rig, and writes all that is seen as lines of JSON, each with its `type` and time, `at_s`."""

import json
import os
import sys
import threading
import time
import traceback
from contextlib import contextmanager, suppress

import httpx

from benchmarks.fault_hour.media import HEIGHT, LINKS, WIDTH
from tests.support.usage import peak_mb, stolen_s

FILE_NAME = "recording.jsonl"
READ_S, ROWS_S = 0.2, 2.0
MEMORY_S = 2.0
REPLY_S = 1.0
FIRST_FAULT_S = 30
LAST_RECOVERY_S = 25
RECENT_S = 30
NAMES = [link.name for link in LINKS]


class Recorder:
    def __init__(self, rig):
        self._rig, self._start_s = rig, time.monotonic()
        self._file = (rig.folder / FILE_NAME).open("x", buffering=1)
        self._writing, self._asking, self._ending = threading.Lock(), threading.Lock(), threading.Event()
        self._shown = set()

    @property
    def now_s(self):
        return round(time.monotonic() - self._start_s, 3)

    def run(self, faults, seconds, every_s):
        with self._file:
            self._rig.start()
            places = {name: self._start_s - loop.start_s for name, loop in self._rig.loops.items()}
            truth = {link.name: link.truth for link in LINKS}
            self._write(
                "start",
                wall_s=time.time() - self.now_s,
                truth=truth,
                size=[WIDTH, HEIGHT],
                loop_s=self._rig.loop_s,
                into_programme_s=places,
            )
            watches = (self._read, READ_S), (self._read_rows, ROWS_S), (self._weigh, MEMORY_S)
            threads = [threading.Thread(target=self._repeat, args=watch, daemon=True) for watch in watches]
            for thread in threads:
                thread.start()
            try:
                self._wait_until(due_s := FIRST_FAULT_S)
                if all(result["delay"] is None for result in self._rig.dest.http.get("/v1/links").json()["links"]):
                    sys.exit("No link has a delay, so there is nothing to inflict faults on.")
                while due_s + LAST_RECOVERY_S <= seconds:
                    self._wait_until(due_s)
                    self._inflict(*next(faults))
                    due_s += every_s
                self._wait_until(seconds)
            finally:
                self._ending.set()
                for thread in threads:
                    thread.join()
            with self._guarded("the last reading of the history"):
                self._read_back()
                self._write("end")

    def _write(self, type, **fields):
        with self._writing:
            print(json.dumps({"type": type, "at_s": self.now_s, **fields}, separators=(",", ":")), file=self._file)

    @contextmanager
    def _guarded(self, what):
        try:
            yield
        except Exception:
            self._write("trouble", words=f"{what} failed: {traceback.format_exc()}")

    def _repeat(self, watch, every_s):
        with httpx.Client(base_url=self._rig.dest.url, timeout=REPLY_S, trust_env=False) as client:
            due_s = self.now_s
            while not self._ending.wait(due_s - self.now_s):
                due_s = self.now_s + every_s
                with self._guarded(watch.__name__):
                    watch(client)

    def _wait_until(self, due_s):
        """Meanwhile it is the agents' supervisor."""
        while self.now_s < due_s:
            time.sleep(max(0.0, min(1.0, due_s - self.now_s)))
            for role, agent in self._rig.agents.items():
                if (status := agent.process.poll()) is not None:
                    self._write("trouble", words=f"{role} ended by itself, with status {status}")
                    with self._guarded(f"starting {role}"):
                        self._rig.restart(role)

    def _inflict(self, kind, link, seconds):
        links = NAMES if kind.everywhere else [link]
        with self._guarded("reading rows"):
            self._read_rows(self._rig.dest.http)  # the newest are those that a kill could take
        print(f"{self.now_s:7.0f} s  {kind.name}: {' '.join(links)}", flush=True)
        began_s = applied_s = self.now_s
        with self._guarded(f"the fault '{kind.name}'"), kind.cause(self._rig, link):
            applied_s = self.now_s
            time.sleep(seconds)
        self._write(
            "fault",
            kind=kind.name,
            links=links,
            shows=kind.shows,
            recorded=kind.recorded,
            began_s=began_s,
            applied_s=applied_s,
        )

    def _read(self, client):
        results = None
        with suppress(httpx.TransportError):
            results = client.get("/v1/links").raise_for_status().json()["links"]
        self._write("reading", results=results)

    def _read_rows(self, client):
        with self._asking, suppress(httpx.TransportError):
            now_s = time.time() + self._rig.step_s
            recent = {"start": int(now_s - RECENT_S), "end": int(now_s + RECENT_S)}
            for link in NAMES:
                for table, query in (("samples", recent), ("events", {})):
                    for row in _rows(client, link, table, query):
                        if (key := (link, json.dumps(row))) not in self._shown:
                            self._shown.add(key)
                            self._write("shown", link=link, table=table, row=row)

    def _weigh(self, _):
        rig = self._rig
        pids = {role: agent.process.pid for role, agent in rig.agents.items()}
        pids |= {f"link-{name}": pid for name, pid in rig.dest.link_processes().items() if name in NAMES}
        pids |= {f"dest-child-{number}": pid for number, pid in enumerate(sorted(rig.dest.children()))}
        for role, pid in pids.items():
            with suppress(OSError):  # a fault has killed it
                if size_mb := peak_mb(pid):
                    self._write("memory", role=role, pid=pid, mb=round(size_mb, 2))
        feeds = [*rig.before.values(), *rig.after.values()]
        late_s = sorted(feed.latest_s for feed in feeds)[-2]  # one may wait on a reader that a fault has stopped
        self._write("machine", load=os.getloadavg()[0], feeds_late_ms=round(late_s * 1000, 1), stolen_s=stolen_s())
        for feed in feeds:
            feed.latest_s = 0.0
        for relay in rig.relays.values():
            relay.outward.clear()
            relay.back.clear()

    def _read_back(self):
        """All the history, after one more kill -9."""
        dest = self._rig.dest
        self._read_rows(dest.http)
        dest.kill()
        for source in self._rig.sources.values():
            source.kill()
        self._write("closing")
        self._rig.restart("dest")
        dest.wait_for_log("Listening on")
        with httpx.Client(base_url=dest.url, timeout=60, trust_env=False) as client:
            for link in NAMES:
                for table in ("samples", "events"):
                    self._write("kept", link=link, table=table, rows=list(_rows(client, link, table, {})))


def _rows(client, link, table, query):
    path = f"/v1/links/{link}/{'history' if table == 'samples' else table}"
    while True:
        page = client.get(path, params=query).raise_for_status().json()
        yield from page[table]
        if not page["next_cursor"]:
            return
        query = query | {"cursor": page["next_cursor"]}
