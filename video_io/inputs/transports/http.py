"""Every HTTP request of an input. FFmpeg makes none: it does not verify the servers that a playlist names."""

import logging
import os
import ssl
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.request import proxy_bypass

import httpx

from core.errors import InputError
from video_io.inputs.location import Location
from video_io.inputs.options import InputOptions
from video_io.inputs.transports.deadline import Deadline, DeadlineTransport
from video_io.inputs.transports.tls import WITHOUT_TLS

SILENCE_S = 6.0
FETCH_S = 10.0  # for the whole of a fetch, with its redirects, unless it is given longer
STREAM_S, STREAM_BYTES = 30.0, 4096  # what has no known end must bring so much in so long
PIECE_BYTES = 1 << 16
ENDLESS_SIZES = (2**31 - 1, 2**32 - 1, 2**63 - 1)  # what some servers state of a live stream

for _name in ("httpx", "httpcore"):
    logging.getLogger(_name).setLevel(logging.WARNING)  # they would log URLs and headers


class Missing(InputError):
    """The server does not have it, or not yet."""


class TooSlow(InputError):
    """It did not come whole by its deadline."""


class Resource(NamedTuple):
    url: str
    span: range | None = None  # of its bytes


class Fetched(NamedTuple):
    data: bytes
    url: str  # after any redirection
    date_s: float = 0.0  # the server's time of day, where it says. Some caches renew it, and some do not
    age_s: int = 0  # in a cache


def authorities(options: InputOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.input_ca)
    except OSError as error:
        words = f"Cannot read a PEM certificate from {options.input_ca}: {error.strerror}. Check --input-ca."
        raise InputError(words) from None
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # Python 3.13 would refuse what FFmpeg and browsers accept
    return context


class HttpClient:
    """Raises InputError, in words that hold no part of any URL but the input's scheme, host and port."""

    def __init__(self, location: Location, verify: ssl.SSLContext | None) -> None:
        self.location = location
        try:
            self._home = httpx.URL(location.text)
        except httpx.InvalidURL:
            raise InputError(f"{location} is not a valid URL.") from None
        self._tls_only = bool(verify) and self._home.scheme == "https"
        # Without TLS the server must ask first, since one that takes a digest need never be sent the password.
        self._login = self._login_for("basic") if self._home.scheme == "https" else None
        # http_proxy serves both schemes, as in FFmpeg, and no other variable counts.
        proxy = os.environ.get("http_proxy", "")
        direct = not proxy.startswith("http://") or proxy_bypass(self._home.host)
        self._client = httpx.Client(
            transport=DeadlineTransport(verify=verify or False, proxy=None if direct else proxy),
            trust_env=False,
            follow_redirects=True,
            event_hooks={"request": [self._check_scheme], "response": [_drop_unwanted_body]},
        )

    def close(self) -> None:
        self._client.close()

    def get(self, resource: Resource, what: str, limit_bytes: int, within_s: float = 0) -> Fetched:
        data, deadline = bytearray(), Deadline(max(FETCH_S, within_s))
        too_long = InputError(f"{self.location}: {what} is over {limit_bytes >> 20} MB.")
        if resource.span and resource.span.stop - resource.span.start > limit_bytes:
            raise too_long
        with self._reply(resource, what, deadline, SILENCE_S) as reply:
            for piece in _body(reply, resource.span, deadline):
                data += piece
                if len(data) > limit_bytes:
                    raise too_long
        date_s, age_s = 0.0, 0
        with suppress(ValueError, OverflowError):
            age_s = int(reply.headers.get("Age", 0))
            date_s = parsedate_to_datetime(reply.headers.get("Date", "")).timestamp()
        return Fetched(bytes(data), str(reply.url), date_s, age_s)

    def segment(self, resource: Resource, within_s: float) -> Iterator[bytes]:
        """Piece by piece. Only the time spent waiting for the server counts."""
        deadline = Deadline(max(FETCH_S, within_s))
        with self._reply(resource, "a segment", deadline, SILENCE_S) as reply:
            yield from _body(reply, resource.span, deadline)

    def stream(self, span: range | None = None) -> tuple[int | None, Generator[bytes, None, None]]:
        """The input's own URL: the length of the reply, where it has one as a file does, and its bytes."""
        deadline, size, unpaid = Deadline(FETCH_S), 0, 0

        def pieces() -> Generator[bytes, None, None]:
            nonlocal size, unpaid
            with self._reply(Resource(self.location.text, span), "the video", deadline, STREAM_S) as reply:
                size = 0 if "Content-Encoding" in reply.headers else int(reply.headers.get("Content-Length", 0))
                deadline.within_s = deadline.left_s = STREAM_S
                yield b""
                for piece in _body(reply, span, deadline):
                    if (unpaid := unpaid + len(piece)) >= STREAM_BYTES:
                        deadline.left_s, unpaid = STREAM_S, 0
                    yield piece

        next(body := pieces())
        return size if size and size not in ENDLESS_SIZES else None, body

    def _check_scheme(self, request: httpx.Request) -> None:
        if self._tls_only and request.url.scheme != "https":
            raise InputError(f"{self.location} {WITHOUT_TLS}")

    @contextmanager
    def _reply(self, resource: Resource, what: str, deadline: Deadline, silence_s: float) -> Iterator[httpx.Response]:
        try:
            with deadline:
                reply = self._send(resource, silence_s)
            with closing(reply):
                if not reply.is_success:
                    kind = Missing if reply.status_code in (403, 404, 410, 425) else InputError
                    status = f"{reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
                    raise kind(f"{self.location}: the server answers {status} for {what}.")
                yield reply
        except httpx.TimeoutException:
            if deadline.left_s <= 0:
                raise TooSlow(f"{self.location}: {what} did not come in {deadline.within_s:g} s.") from None
            raise InputError(f"{self.location}: the server is silent when asked for {what}.") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, zlib.error) as error:
            raise InputError(f"{self.location}: {what} cannot be fetched: {_cause(error)}.") from None

    def _send(self, resource: Resource, silence_s: float) -> httpx.Response:
        url, span = httpx.URL(resource.url).copy_with(userinfo=b""), resource.span
        headers = {"Accept-Encoding": "identity" if span or silence_s == STREAM_S else "gzip"}
        headers |= {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        # The password is for the input's own server alone.
        at_home = (url.scheme, url.netloc) == (self._home.scheme, self._home.netloc)
        request, login = self._client.build_request("GET", url, headers=headers, timeout=silence_s), self._login
        reply = self._client.send(request, stream=True, auth=login if at_home else None)
        if reply.status_code == 401 and at_home and not isinstance(login, httpx.DigestAuth):
            self._login = self._login_for(reply.headers.get("WWW-Authenticate", ""))
            if type(self._login) is not type(login):
                reply.close()
                reply = self._client.send(request, stream=True, auth=self._login)
        return reply

    def _login_for(self, challenge: str) -> httpx.Auth | None:
        kind = httpx.DigestAuth if "digest " in challenge.lower() else httpx.BasicAuth
        return kind(self._home.username, self._home.password) if self._home.userinfo else None


def _cause(error: BaseException) -> str:
    """Never the error's own text, which may quote a URL."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, OSError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        words = cause.verify_message.rstrip(".")
        return f"its certificate cannot be verified ({words}). --input-ca gives a private authority"
    if isinstance(error, zlib.error | httpx.DecodingError):
        return "it is compressed, and not by gzip once"
    return cause.strerror if isinstance(cause, OSError) and cause.strerror else type(error).__name__


def _drop_unwanted_body(reply: httpx.Response) -> None:
    """httpx would read and unpack all of a redirect's or a challenge's. A short one is read, to keep the connection."""
    if not reply.is_success and isinstance(stream := reply.stream, httpx.SyncByteStream):
        with closing(stream):
            read_bytes = 0
            for piece in stream:
                if (read_bytes := read_bytes + len(piece)) > PIECE_BYTES:
                    break
        reply.stream = httpx.ByteStream(b"")


def _body(reply: httpx.Response, span: range | None, deadline: Deadline) -> Iterator[bytes]:
    """A server may ignore the range, and send everything."""
    at = span.start if span and reply.status_code == httpx.codes.PARTIAL_CONTENT else 0
    pieces = _unpacked(reply)
    while not span or at <= span.stop:
        with deadline:
            if (piece := next(pieces, None)) is None:
                return
        yield piece[max(span.start - at, 0) : span.stop - at] if span else piece
        at += len(piece)


def _unpacked(reply: httpx.Response) -> Iterator[bytes]:
    """In small pieces. httpx unpacks all that it has read at once, however large that turns out."""
    codings = set(reply.headers.get_list("Content-Encoding", split_commas=True))
    if not {coding.lower() for coding in codings} & {"gzip", "x-gzip", "deflate", "br", "zstd"}:
        yield from reply.iter_raw()
        return
    if "," in reply.headers["Content-Encoding"]:
        raise httpx.DecodingError("several codings")
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with either header
    for packed in reply.iter_raw():
        while not unpacker.eof and (piece := unpacker.decompress(packed, PIECE_BYTES)):
            packed = unpacker.unconsumed_tail
            yield piece
