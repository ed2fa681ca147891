"""Accepts connections, so that no number of idle, slow or busy ones keeps a source or a probe out.

uvicorn's own limit refuses the newest request, and does not see a connection until its TLS handshake is over. Here a
new connection is always taken, and an old one is closed to make room.
"""

import asyncio
import errno
import itertools
import resource
import socket
import ssl
import sys
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress

import uvicorn
from starlette.types import Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

OPEN_CONNECTIONS = 512
HEADER_TIMEOUT_S = 10.0  # longer than uvicorn's keep-alive, so a request that starts within that has time to finish
SEND_TIMEOUT_S = 10.0
ACCEPTS_PER_TURN = 16  # of the event loop, so that a new connection is served long before it is the oldest
DESCRIPTOR_WAIT_S = 0.002
QUEUE_GAP_S = 0.002


class Connection(H11Protocol):
    """Hangs up unless a request's headers are whole in time after the connection opens, or after the last reply.

    Bytes do not put the deadline off. A route finds its connection as `request.state.connection`.
    """

    def __init__(self, acceptor: "Acceptor", tcp: socket.socket, address: str) -> None:
        super().__init__(acceptor.server.config, acceptor.server.server_state, {"connection": self})
        self.address, self._tcp, self._refusals, self._queue = address, tcp, acceptor.refusals, acceptor.queue
        self.app = self._in_turn
        self.kept_for: Hashable = None  # of the connections that are kept for one purpose, the newest is never evicted
        self._lost = asyncio.Event()
        self._header_timer: asyncio.TimerHandle | None = None
        self._evicted = self._has_asked = False

    async def serve(self, tls: ssl.SSLContext | None) -> None:
        """Until it is closed."""
        try:
            self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if sys.platform == "linux":  # the kernel gives up on a client that has vanished, or that reads nothing
                self._tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(SEND_TIMEOUT_S * 1000))
            timeout_s = HEADER_TIMEOUT_S if tls else None
            await self.loop.connect_accepted_socket(lambda: self, self._tcp, ssl=tls, ssl_handshake_timeout=timeout_s)
        except OSError:
            if tls and not self._evicted:
                self._refusals["tls_handshake"] += 1
        else:
            await self._lost.wait()

    def evict(self) -> None:
        self._evicted = True
        self._refusals["too_many_connections"] += 1
        with suppress(OSError):
            self._tcp.shutdown(socket.SHUT_RDWR)  # a handshake has no transport yet
        if self.transport:
            self.transport.abort()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._await_request()

    def on_response_complete(self) -> None:
        self._await_request()  # first, since uvicorn goes straight on to a request that is already waiting
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._refusals["bad_request"] += 1
        super().send_400_response(msg)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost.set()
        self._stop_waiting()
        if isinstance(exc, TimeoutError):
            self._refusals["timeout"] += 1
        super().connection_lost(exc)

    async def _in_turn(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A source's requests, and a connection's first, go ahead. The rest queue, and cannot fill the loop."""
        if self._has_asked and not self.kept_for:
            await self._queue.acquire()
            if self._lost.is_set():
                self._queue.release()
                return
            self.loop.call_later(QUEUE_GAP_S, self._queue.release)
        self._has_asked = True
        await self.config.loaded_app(scope, receive, send)

    def _await_request(self) -> None:
        self._stop_waiting()
        if not self._lost.is_set():
            self._header_timer = self.loop.call_later(HEADER_TIMEOUT_S, self._hang_up_if_still_at, self.cycle)

    def _stop_waiting(self) -> None:
        if self._header_timer:
            self._header_timer.cancel()

    def _hang_up_if_still_at(self, cycle: object) -> None:
        if self.cycle is cycle and not self.transport.is_closing():  # uvicorn makes a new one for each request
            self._refusals["timeout"] += 1
            self.transport.close()


class Acceptor:
    """`tls` may be replaced at any time, and holds for new connections."""

    def __init__(self, server: uvicorn.Server, tls: ssl.SSLContext | None, refusals: Counter[str]) -> None:
        self.server, self.tls, self.refusals = server, tls, refusals
        self.queue = asyncio.Lock()
        # Half of the descriptors stay free for the links, the history and the webhooks.
        self._room = min(OPEN_CONNECTIONS, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)
        self._open: dict[Connection, None] = {}  # oldest first
        self._tasks: set[asyncio.Task[None]] = set()

    async def serve(self, listener: socket.socket) -> None:
        """Until the server is told to exit."""
        async with asyncio.TaskGroup() as group:
            accepting = group.create_task(self._accept(listener))
            await self.server.serve(sockets=[])
            accepting.cancel()

    async def _accept(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        for count in itertools.count():
            if count % ACCEPTS_PER_TURN == 0:
                await asyncio.sleep(0)
            try:
                tcp, (address, *_) = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                if error.errno in (errno.EMFILE, errno.ENFILE):
                    self._evict_one()
                await asyncio.sleep(DESCRIPTOR_WAIT_S)
                continue
            if len(self._open) >= self._room:
                self._evict_one()
            self._open[connection := Connection(self, tcp, address)] = None
            self._tasks.add(task := asyncio.create_task(self._serve_one(connection)))
            task.add_done_callback(self._tasks.discard)

    async def _serve_one(self, connection: Connection) -> None:
        try:
            await connection.serve(self.tls)
        finally:
            self._open.pop(connection, None)

    def _evict_one(self) -> None:
        """The oldest of the address that has most, sparing sources and streams."""
        kept = {each.kept_for: each for each in self._open if each.kept_for}
        if spare := [each for each in self._open if kept.get(each.kept_for) is not each]:
            ((busiest, _),) = Counter(each.address for each in spare).most_common(1)
            del self._open[oldest := next(each for each in spare if each.address == busiest)]
            oldest.evict()
