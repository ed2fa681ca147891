"""Datagrams that Linux dropped because this process's receive buffer was full."""

import time
from contextlib import suppress
from pathlib import Path

from core.results.result import Notice
from video_io.inputs.location import Location
from video_io.inputs.request import RECEIVE_BUFFER_BYTES

CHECK_S = 0.5
SHOWN_S = 60.0


class KernelDrops:
    """Each input has a process to itself, so all of the process's UDP sockets count. Elsewhere it sees none."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._by_socket: dict[str, int] = {}
        self._count = 0
        self._checked_s = self._dropped_s = float("-inf")

    @property
    def count(self) -> int:
        if (now_s := time.monotonic()) - self._checked_s > CHECK_S:
            before, self._by_socket, self._checked_s = self._by_socket, _drops(), now_s
            if more := sum(drops - before.get(inode, 0) for inode, drops in self._by_socket.items()):
                self._count, self._dropped_s = self._count + more, now_s
        return self._count

    @property
    def notice(self) -> Notice | None:
        if not self.count or time.monotonic() - self._dropped_s > SHOWN_S:
            return None
        return Notice(
            code="receive_buffer",
            message=f"{self._location} has lost {self._count} datagrams in this machine, and not on the link: the "
            f"kernel's receive buffer is too small. Run sysctl -w net.core.rmem_max={RECEIVE_BUFFER_BYTES}, remove any "
            "buffer_size from the URL, and restart the agent.",
        )


def _drops() -> dict[str, int]:
    """By the inode of each socket."""
    rows, own = [], set()
    for table in ("udp", "udp6"):
        with suppress(OSError):
            rows += [line.split() for line in Path("/proc/self/net", table).read_text().splitlines()[1:]]
    dropping = {row[9]: int(row[12]) for row in rows if row[12] != "0"}
    for descriptor in Path("/proc/self/fd").iterdir() if dropping else ():
        with suppress(OSError):
            own.add(str(descriptor.stat().st_ino))
    return {inode: drops for inode, drops in dropping.items() if inode in own}
