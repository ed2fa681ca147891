"""Opens a live input: as bytes that we look at first where that gains something, and otherwise by FFmpeg alone."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count, islice

from core.errors import InputError
from video_io.inputs.demuxer import Demuxer, chosen_sounds
from video_io.inputs.location import TLS_SCHEMES, Kind, Location
from video_io.inputs.options import InputOptions
from video_io.inputs.request import Request
from video_io.inputs.transports import dash, datagrams, hls, relay
from video_io.inputs.transports.chunks import Chunk, RawInput
from video_io.inputs.transports.http import HttpClient, Resource, authorities
from video_io.inputs.transports.manifests import MANIFEST_BYTES, named
from video_io.inputs.transports.pipe import Pipe, chunks_of
from video_io.inputs.transports.programme import ProgrammeFollower, video_pid
from video_io.inputs.transports.remote_files import HlsFiles, RemoteFile
from video_io.inputs.transports.segments import SegmentFollower
from video_io.inputs.transports.tables import SYNC

FIRST_DATAGRAMS = 50
SNIFF_BYTES = 16
HLS_SETTINGS = {"live_start_index": "-1", "http_persistent": "0", "http_multiple": "0"}

Timeouts = tuple[float, float]


@dataclass(frozen=True)
class SoundRendition:
    chunks: Callable[[threading.Event], Iterator[Chunk]] | None  # until told to stop; None if in the video's segments
    language: str = ""


@dataclass(frozen=True)
class Opened:
    request: Request
    options: InputOptions
    chunks: Iterator[Chunk] | None = None  # None where FFmpeg is to open the request itself
    recorded: bool | None = False  # it would come all at once; None if that is for its header to say
    timed: bool = True  # False where the time at which a packet is read says nothing of when it was sent
    sounds: tuple[SoundRendition, ...] = ()  # all that are to be read, if any has segments of its own
    offers_text: bool = False  # subtitles in segments of their own, which are not read


class Opener:
    """Raises InputError at once for what waiting cannot mend."""

    def __init__(self, request: Request, options: InputOptions, stopping: threading.Event) -> None:
        location = request.location
        if options.input_verify and location.scheme not in TLS_SCHEMES:
            raise InputError(f"--input-verify is for {', '.join(TLS_SCHEMES)}, and {location} has no certificate.")
        if options.rendition and location.scheme not in ("http", "https"):
            raise InputError(f"--rendition is for HLS and DASH on a web server, and {location} is not.")
        needed = options.input_ca or location.scheme in ("http", "https")
        self._authorities = authorities(options) if needed and options.input_verify is not False else None
        self.pipe = Pipe(location) if location.kind in (Kind.PIPE, Kind.STDIN) else None
        self.relay = relay.Relay(location) if location.scheme in relay.SCHEMES else None
        self._request, self._options, self._stopping = request, options, stopping
        self._programmes = ProgrammeFollower(location, options)
        self._renditions = ProgrammeFollower(location, replace(options, stream=None))
        self._segments = SegmentFollower(location, stopping)
        self._turns = count()

    def open(self, held: ExitStack, timeouts_s: Timeouts) -> Opened | None:
        """None if told to stop meanwhile. What must be closed afterwards goes into `held`."""
        request, options, scheme = self._request, self._options, self._request.location.scheme
        if self.pipe:
            if (descriptor := self.pipe.ready(self._stopping)) is None:
                return None
            if options.stream is None and options.programme is None:
                return Opened(replace(request, url=f"pipe:{descriptor}"), options)
            return self._carried(chunks_of(descriptor))
        if self.relay:
            return self._carried(self.relay.chunks(self._stopping))
        if scheme in ("http", "https"):
            return self._http(held, timeouts_s)
        if scheme == "rtp" and request.demuxer in (None, "rtp"):
            return self._rtp(held, timeouts_s)
        if scheme in ("udp", "tcp") and request.demuxer in (None, "mpegts"):
            return self._carried(iter(held.enter_context(RawInput(request, timeouts_s))))
        return Opened(request, options)

    def close(self) -> None:
        if end := self.pipe or self.relay:
            end.close()

    def _carried(self, chunks: Iterator[Chunk], recorded: bool | None = False) -> Opened:
        return Opened(self._request, self._options, self._programmes.follow(chunks), recorded)

    def _rtp(self, held: ExitStack, timeouts_s: Timeouts) -> Opened:
        request = self._request
        socket = held.enter_context(RawInput(replace(request, url=datagrams.udp_url(request.url)), timeouts_s))
        received, plain = iter(socket), False
        for datagram in islice(received, FIRST_DATAGRAMS):
            plain = datagram.data[0] == SYNC
            if (packet := datagrams.parse(datagram.data)) and packet.carries_ts:
                opened = self._carried(datagrams.payloads(chain([datagram], received)))
                return replace(opened, request=replace(request, demuxer=None))
            if packet:
                socket.close()
                return Opened(request, self._options)
        mend = " It is plain MPEG-TS: give udp:// in place of rtp://." if plain else ""
        raise InputError(f"{request.location} is not being sent RTP.{mend}")

    def _http(self, held: ExitStack, timeouts_s: Timeouts) -> Opened:
        request, options = self._request, self._options
        http = held.enter_context(closing(HttpClient(request.location, self._authorities)))
        by_suffix = request.url.partition("?")[0].lower().endswith((".m3u8", ".mpd"))
        if request.demuxer in ("hls", "dash") or by_suffix or options.rendition:
            return self._segmented(http, timeouts_s)
        size, body = http.stream()
        held.callback(body.close)
        head = b""
        while len(head) < SNIFF_BYTES and (piece := next(body, None)) is not None:
            head += piece
        if hls.is_playlist(head) or dash.is_manifest(head):
            body.close()
            return self._segmented(http, timeouts_s)
        chunks = map(Chunk, chain([head], body))
        if size is None:
            return self._carried(chunks, recorded=None)
        if options.programme is not None:
            options = replace(options, stream=video_pid(chunks, request.location, options), programme=None)
        body.close()  # a file may keep its index at the end, so FFmpeg must be able to seek
        return Opened(replace(request, io_open=lambda *_: RemoteFile(http, size)), options, recorded=None)

    def _segmented(self, http: HttpClient, timeouts_s: Timeouts) -> Opened:
        request, options, programmes = self._request, self._options, self._programmes
        by_ffmpeg = replace(request, demuxer="hls", settings=request.settings | HLS_SETTINGS, io_open=HlsFiles(http))
        first = http.get(Resource(request.url), "the playlist", MANIFEST_BYTES)
        index: dash.Manifest | hls.Playlist
        if dash.is_manifest(first.data):
            index, chosen = dash.Manifest(http, options.stream, options.rendition), True
        else:
            master = hls.Master(first, request.location)
            chosen = options.stream is not None and bool(master.renditions)
            name = self._name_by_stream(master, by_ffmpeg, timeouts_s) if chosen else options.rendition
            index = hls.Playlist(http, master, name, next(self._turns))
        try:
            listing = index.load()
        except hls.OtherCipher:
            if options.rendition:
                raise
            return Opened(by_ffmpeg, options, recorded=None, timed=False, offers_text=index.offers_text)
        if chosen or options.rendition:
            options, programmes = replace(options, stream=None, rendition=None), self._renditions
        # A live stream that has ended is not played again from its start.
        recorded = listing.finished and not self._segments.was_live
        chunks = self._segments.recorded(http, listing) if recorded else self._segments.live(http, index)
        sounds = self._sounds(http, index, recorded)
        opened = Opened(replace(request, demuxer=None), options, programmes.follow(chunks), recorded, sounds=sounds)
        return replace(opened, offers_text=index.offers_text)

    def _sounds(
        self, http: HttpClient, index: dash.Manifest | hls.Playlist, recorded: bool
    ) -> tuple[SoundRendition, ...]:
        offers, wanted = index.sounds, self._options.sound_stream

        def chunks(number: int, stopping: threading.Event) -> Iterator[Chunk]:
            """It runs in the sound's own thread, so what it raises costs no picture."""
            chosen_sounds(offers, wanted, http.location)
            sound, segments = index.sound(number), SegmentFollower(http.location, stopping, timed=False)
            found = segments.recorded(http, sound.load()) if recorded else segments.live(http, sound)
            return hls.with_packed_times(found) if isinstance(index, hls.Playlist) else found

        try:
            numbers = chosen_sounds(offers, wanted, http.location) if offers else []
        except InputError:
            return (SoundRendition(partial(chunks, 0)),)
        if isinstance(index, dash.Manifest):
            return tuple(SoundRendition(partial(chunks, one), offers[one].language) for one in index.distinct(numbers))
        muxed = [number for number in numbers if not index.is_apart(number)]
        return tuple(
            SoundRendition(None if number in muxed else partial(chunks, number), offers[number].language)
            for number in numbers
            if number not in muxed[1:]
        )

    def _name_by_stream(self, master: hls.Master, request: Request, timeouts_s: Timeouts) -> str | None:
        """Of the rendition that --stream gives, by FFmpeg's numbering of all their streams."""
        with Demuxer(request, replace(self._options, programme=None), timeouts_s) as demuxer:
            bandwidth = int(demuxer.stream.metadata.get("variant_bitrate", 0))
        names = named(master.renditions)
        return next((name for name, at in names.items() if master.renditions[at].bandwidth == bandwidth), None)


def rendition_names(location: Location, options: InputOptions) -> list[str]:
    """Those of an HLS or DASH master, the best first. Raises InputError."""
    with closing(HttpClient(location, None if options.input_verify is False else authorities(options))) as http:
        first = http.get(Resource(location.text), "the playlist", MANIFEST_BYTES)
        if dash.is_manifest(first.data):
            return [*named(dash.Manifest(http).renditions(first))]
        return [*named(hls.Master(first, location).renditions)]
