"""One programme, played in real time into pipes and sockets with known delays and faults."""

import os
import random
import socket
import threading
import time
from contextlib import suppress
from fractions import Fraction
from itertools import count

import av
import numpy as np

from rrcal.lab.programme import programme

KEPT_S = 15
TS_CLOCK = 90_000
TS_DATAGRAM_BYTES = 7 * 188


class Show:
    """Frame n is due n frame times after `start_s`."""

    def __init__(self, video, seed=11):
        self.video, self.start_s = video, time.monotonic()
        self._pictures, self._frames, self._made = programme(video, seed=seed), {}, 0
        self._lock = threading.Lock()

    def frame(self, index):
        """Planar 4:2:0 bytes."""
        with self._lock:
            while self._made <= index:
                picture = next(self._pictures)
                self._frames[self._made] = b"".join(plane.tobytes() for plane in (picture.y, picture.cb, picture.cr))
                self._frames.pop(self._made - int(KEPT_S * self.video.rate), None)
                self._made += 1
            return self._frames[index]


class Feed:
    """A thread that sends the show `delay_s` late. With `sending` off it hangs up; with `silent` on it only waits.

    `fault` is "frozen", "black", "noisy" or "other", for the frames that entered the link from `fault_from_s` on.
    """

    fault, fault_from_s = None, 0.0

    def __init__(self, show, delay_s=0.0, sending=True):
        self.show, self.delay_s, self.sending, self.silent = show, delay_s, sending, False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join(2)

    def _run(self):
        while not self._closing.wait(0.05):
            if self.sending:
                with suppress(OSError):  # nobody is reading yet, or the reader has gone
                    self._connection()

    def _due_frames(self):
        show, shown, other = self.show, None, map(Show(self.show.video, seed=3).frame, count())
        for index in count(max(0, int((time.monotonic() - show.start_s - self.delay_s) * show.video.rate) + 1)):
            frame = show.frame(index)
            due_s = show.start_s + self.delay_s + index * show.video.frame_s
            if self._closing.wait(due_s - time.monotonic()) or not self.sending:
                return
            if not self.silent:
                faulty = self.fault and due_s - self.delay_s >= self.fault_from_s
                shown = self._spoilt(frame, shown or frame, other) if faulty else frame
                yield index, shown

    def _spoilt(self, frame, shown, other):
        luma = self.show.video.width * self.show.video.height
        if self.fault == "noisy":
            noisy = np.frombuffer(frame, np.uint8) + np.random.default_rng(frame[0]).integers(-12, 13, len(frame))
            return noisy.clip(0, 255).astype(np.uint8).tobytes()
        if self.fault == "other":
            return next(other)
        return {"frozen": shown, "black": bytes([16]) * luma + frame[luma:]}[self.fault]

    def _send_y4m(self, send):
        video = self.show.video
        header = f"YUV4MPEG2 W{video.width} H{video.height} F{video.rate.numerator}:{video.rate.denominator} Ip C420\n"
        for _, frame in self._due_frames():
            send(header.encode() + b"FRAME\n" + frame)
            header = ""


class PipeFeed(Feed):
    def __init__(self, path, *arguments, **options):
        super().__init__(*arguments, **options)
        os.mkfifo(path)
        self.location = path

    def _connection(self):
        with os.fdopen(os.open(self.location, os.O_WRONLY | os.O_NONBLOCK), "wb") as pipe:
            os.set_blocking(pipe.fileno(), True)
            self._send_y4m(lambda data: (pipe.write(data), pipe.flush()))


class TcpFeed(Feed):
    """It refuses connections until it first sends. After that the kernel accepts them even while it is idle."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self._server = socket.socket()
        self._server.bind(("127.0.0.1", 0))
        self._server.settimeout(0.1)
        self.location = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"

    def __exit__(self, *_):
        super().__exit__()
        self._server.close()

    def _connection(self):
        self._server.listen()
        with self._server.accept()[0] as reader:
            reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._send_y4m(reader.sendall)


class UdpFeed(Feed):
    """MPEG-2 in a transport stream. A new `size` or `stamp_offset_s` takes effect at the next frame."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.size, self.stamp_offset_s = (self.show.video.width, self.show.video.height), 0.0
        self.lost_share = self.corrupt_share = 0.0
        self._random = random.Random(1)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._address = probe.getsockname()
        self.location = f"udp://127.0.0.1:{self._address[1]}?localaddr=127.0.0.1"

    def write(self, data):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for start in range(0, len(data), TS_DATAGRAM_BYTES):
                datagram = bytearray(data[start : start + TS_DATAGRAM_BYTES])
                if self._random.random() < self.corrupt_share:
                    for place in self._random.sample(range(len(datagram)), 8):
                        datagram[place] = self._random.randrange(256)
                if self._random.random() >= self.lost_share:
                    sender.sendto(datagram, self._address)

    def _connection(self):
        video, frames = self.show.video, self._due_frames()
        while self.sending and not self._closing.is_set():
            size, offset_s = self.size, self.stamp_offset_s
            with av.open(self, "w", "mpegts", options={"flush_packets": "1"}) as container:
                stream = container.add_stream("mpeg2video", video.rate, options={"flags": "low_delay", "g": "15"})
                stream.width, stream.height = size
                stream.bit_rate = 800_000
                for index, data in frames:
                    planes = np.frombuffer(data, np.uint8).reshape(-1, video.width)
                    frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
                    frame.pts = round((index * video.frame_s + offset_s) * TS_CLOCK)
                    frame.time_base = Fraction(1, TS_CLOCK)
                    container.mux(stream.encode(frame))
                    if (size, offset_s) != (self.size, self.stamp_offset_s):
                        break
