"""A scripted HLS or DASH origin, and small segments for it whose pictures can be told apart."""

import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import av

from tests.support.footage import QCIF, footage, h264, read, write
from tests.support.web import scripted

FRAMES, SEGMENTS = 6, 8
LENGTH_S = FRAMES / 30


def package(coded, path, **options):
    with av.open(str(coded)) as source, av.open(str(path), "w", options=options) as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            output.mux(packet)
    return path


@cache
def _packaged():
    with TemporaryDirectory() as name:
        folder, settings = Path(name), h264(24, g=str(FRAMES), bf="0", sc_threshold="0")
        coded = write(folder / "coded.mp4", footage(QCIF, SEGMENTS * FRAMES), settings)
        for kind, suffix in (("fmp4", "m4s"), ("mpegts", "ts")):
            names = {"hls_segment_type": kind, "hls_segment_filename": f"{name}/%d.{suffix}"}
            package(coded, folder / "all.m3u8", hls_time="0.19", hls_list_size="0", **names)
        numbers = {picture.y.tobytes(): picture.index for picture in read(coded)}
        return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".m3u8"}, numbers


def shown(arrivals):
    return [_packaged()[1][arrival.picture.y.tobytes()] for arrival in arrivals]


def frames_of(*segments):
    return [FRAMES * segment + frame for segment in segments for frame in range(FRAMES)]


class Origin:
    """It has init.mp4, and 0.m4s and 0.ts onwards. A file may be a function of the query, which gives None for 404."""

    def __init__(self, files):
        self.files = _packaged()[0] | files
        self.asked = []  # each target, its status and time.monotonic()
        self.headers = lambda: ""
        self.url = ""

    def count(self, name):
        return sum(target.partition("?")[0] == f"/{name}" for target, _, _ in self.asked)

    @property
    def missed(self):
        return [target for target, status, _ in self.asked if status == 404]

    def answer(self, head):
        name, _, query = (target := head.split()[1])[1:].partition("?")
        asked_s, body = time.monotonic(), self.files.get(name)
        body = body(query) if callable(body) else body
        self.asked.append((target, status := 404 if body is None else 200, asked_s))
        return [
            f"HTTP/1.0 {status} X\r\n{self.headers()}\r\n".encode(),
            body.encode() if isinstance(body, str) else body or b"",
        ]


@contextmanager
def origin(files):
    server = Origin(files)
    with scripted(server.answer) as server.url:
        yield server


def playlist(*lines):
    """A number stands for that segment of fragmented MP4."""
    entries = (f"#EXTINF:{LENGTH_S},\n{line}.m4s" if isinstance(line, int) else line for line in lines)
    return "\n".join(["#EXTM3U", '#EXT-X-MAP:URI="init.mp4"', *entries, ""])


def master(*variants):
    """Each is its attributes and its URI."""
    return "\n".join(["#EXTM3U", *(f"#EXT-X-STREAM-INF:{attributes}\n{uri}" for attributes, uri in variants)])
