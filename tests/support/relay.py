"""A loopback relay for the feature connection, which counts bytes and can misbehave."""

import socket
import threading
import time
from contextlib import ExitStack, suppress


class Relay:
    def __init__(self, port):
        self.cut = self.swallowing = self.duplicating = False
        self.outward_delay_s = 0.0
        self.connections, self.outward, self.back = 0, [], []
        self._port = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._forward, args=self._server.accept()[:1], daemon=True).start()

    def _connect(self):
        far = socket.create_connection(("127.0.0.1", self._port))
        far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return far

    def _forward(self, near):
        self.connections += 1
        with suppress(OSError), near, self._connect() as far, ExitStack() as extra:
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            extra.callback(far.shutdown, socket.SHUT_RDWR)
            threading.Thread(target=self._answer, args=(far, near), daemon=True).start()
            twin = None
            while (data := near.recv(65536)) and not self.cut:
                self.outward.append(data)
                if data.startswith(b"POST"):
                    time.sleep(self.outward_delay_s)
                    twin = (twin or extra.enter_context(self._connect())) if self.duplicating else None
                if twin:
                    twin.sendall(data)
                if not self.swallowing:
                    far.sendall(data)

    def _answer(self, far, near):
        with suppress(OSError):
            while data := far.recv(65536):
                self.back.append(data)
                near.sendall(data)
            near.shutdown(socket.SHUT_RDWR)
