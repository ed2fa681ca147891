"""A folder, or scripted replies, served over HTTP on loopback."""

import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import takewhile
from socketserver import StreamRequestHandler


@contextmanager
def served(folder, asked=None):
    """Each path that is asked for goes into the list `asked`."""

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            if asked is not None:
                asked.append(self.path)

    with _serving(partial(Handler, directory=folder)) as url:
        yield url


def scripted(answer):
    """`answer` is given each request's head as text, and gives the reply's bytes in pieces."""

    class Handler(StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                head = b"".join(takewhile(bytes.strip, self.rfile)).decode()
                for piece in answer(head) if head else ():
                    self.wfile.write(piece)

    return _serving(Handler)


def port_of(url):
    return int(url.rpartition(":")[2])


@contextmanager
def _serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
