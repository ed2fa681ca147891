"""Files for FFmpeg to read, where it must seek or follow a playlist itself. Our client fetches them."""

import io
import os
import re
from collections.abc import Generator

from core.errors import InputError
from video_io.inputs.transports import hls
from video_io.inputs.transports.http import HttpClient, Missing, Resource
from video_io.inputs.transports.manifests import MANIFEST_BYTES
from video_io.inputs.transports.segments import LONGEST_FETCH_S, SEGMENT_BYTES, deciphered

SKIP_BYTES = 1 << 20  # to read past so much is cheaper than to ask again
_URI = re.compile(r'(?<=URI=")[^"]+|^[^#\s].*', re.MULTILINE)


class RemoteFile:
    """The input's own URL. PyAV can carry one error at a time, so after the first it seems to have ended."""

    def __init__(self, http: HttpClient, size: int) -> None:
        self._http, self._size = http, size
        self._pieces: Generator[bytes, None, None] | None = None
        self._held, self._held_at, self._at = b"", 0, 0

    def read(self, size: int) -> bytes:
        if self._at >= self._size:
            return b""
        try:
            if not self._pieces or not 0 <= self._at - self._held_at <= SKIP_BYTES:
                self.close()
                self._held, self._held_at = b"", self._at
                self._pieces = self._http.stream(range(self._at, self._size))[1]
            while self._at >= (end := self._held_at + len(self._held)):
                if (piece := next(self._pieces, None)) is None:
                    return b""
                self._held, self._held_at = piece, end
        except InputError:
            self._size = 0
            raise
        data = self._held[self._at - self._held_at :][:size]
        self._at += len(data)
        return data

    def seek(self, offset: int, whence: int) -> int:
        self._at = offset + {os.SEEK_CUR: self._at, os.SEEK_END: self._size}.get(whence, 0)
        return self._at

    def tell(self) -> int:
        return self._at

    def close(self) -> None:
        if self._pieces:
            self._pieces.close()


class HlsFiles:
    """PyAV's `io_open` for FFmpeg's HLS reader. After the first error every file is empty."""

    def __init__(self, http: HttpClient) -> None:
        self._http, self._failed = http, False

    def __call__(self, url: str, _flags: int, settings: dict[str, str]) -> io.BytesIO:
        try:
            return io.BytesIO(b"" if self._failed else self._fetch(url, settings))
        except Missing:  # FFmpeg goes on without a rendition or a segment
            return io.BytesIO()
        except InputError:
            self._failed = True
            raise

    def _fetch(self, url: str, settings: dict[str, str]) -> bytes:
        span = range(int(settings["offset"]), int(settings["end_offset"])) if "end_offset" in settings else None
        resource = Resource(url.removeprefix("crypto+"), span)
        fetched = self._http.get(resource, "a playlist or a segment", SEGMENT_BYTES, LONGEST_FETCH_S)
        if resource.url != url:
            key, vector = bytes.fromhex(settings["key"]), bytes.fromhex(settings["iv"])
            return deciphered(fetched.data, key, vector, self._http.location)
        if not hls.is_playlist(fetched.data):
            return fetched.data
        if len(fetched.data) > MANIFEST_BYTES:
            raise InputError(f"{self._http.location}: a playlist is over {MANIFEST_BYTES >> 20} MB.")
        # FFmpeg is not told of a redirect, so it is given whole URLs.
        budget = hls.checked(fetched, self._http.location)
        with hls.validating(self._http.location):
            text = fetched.data.decode("utf-8-sig", "replace")
            return _URI.sub(lambda uri: budget.url(fetched.url, uri[0].strip()), text).encode()
