"""The time of day as a DASH packager has it (ISO/IEC 23009-1, 5.8.5.7)."""

import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urljoin
from xml.etree.ElementTree import Element

from video_io.inputs.transports.http import Fetched, HttpClient, Resource

SYNC_S = 300.0
MOST_SOURCES = 2


class PackagerClock:
    """This machine's own clock, unless the manifest's time source, or else its server's Date, rules that out."""

    def __init__(self, http: HttpClient) -> None:
        self._http = http
        self._ahead_s = -math.inf, math.inf  # of ours: at least and at most
        self._synced_s, self._by_source = -math.inf, False

    @property
    def uncertainty_s(self) -> float:
        least_s, most_s = self._ahead_s
        return 0.0 if least_s <= 0 <= most_s else (most_s - least_s) / 2

    def now_s(self) -> float:
        return time.time() + (self._ahead_s[0] + self.uncertainty_s if self.uncertainty_s else 0.0)

    def note(self, root: Element, manifest: Fetched, asked_s: float) -> None:
        """Each time that the manifest is fetched. `asked_s` is a time.time()."""
        seen_s = time.time()
        if time.monotonic() - self._synced_s > SYNC_S:
            sources = root.findall("{*}UTCTiming")[:MOST_SOURCES]
            self._by_source = any(self._read(source, manifest, asked_s, seen_s) for source in sources)
            self._synced_s = time.monotonic()
        if not self._by_source and manifest.date_s:
            self._narrow(manifest.date_s, 1.0 + manifest.age_s + bool(manifest.age_s), asked_s, seen_s)

    def _read(self, source: Element, manifest: Fetched, asked_s: float, seen_s: float) -> bool:
        scheme, value = source.get("schemeIdUri", ""), source.get("value", "").strip()
        with suppress(ValueError, IndexError):  # InputError is one
            if ":direct:" in scheme:  # it is as old as the manifest
                self._narrow(moment_s(value) + manifest.age_s, 1.0, asked_s, seen_s)
                return True
            if any(f":http-{form}:" in scheme for form in ("xsdate", "iso", "head")):
                asked_s = time.time()
                reply = self._http.get(Resource(urljoin(manifest.url, value.split()[0])), "the time", 1 << 20)
                text = "" if ":http-head:" in scheme else reply.data.decode().strip()
                if stated_s := moment_s(text) if text else reply.date_s:
                    self._narrow(stated_s, 0.001 if "." in text else 1.0, asked_s, time.time())
                    return True
        return False

    def _narrow(self, stated_s: float, step_s: float, asked_s: float, seen_s: float) -> None:
        """That time was rounded down to `step_s`, and read between the other two."""
        least_s, most_s = stated_s - seen_s, stated_s + step_s - asked_s
        both = max(least_s, self._ahead_s[0]), min(most_s, self._ahead_s[1])
        self._ahead_s = both if both[0] < both[1] else (least_s, most_s)


def moment_s(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
