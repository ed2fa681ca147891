"""One programme out of a transport stream, followed through reconnections and changes of its PIDs."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from core.errors import InputError
from video_io.inputs.demuxer import no_programmes
from video_io.inputs.location import Location
from video_io.inputs.options import InputOptions
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.cues import SCTE_35, splice_cues
from video_io.inputs.transports.tables import (
    PACKET_BYTES,
    PAT_PID,
    SYNC,
    VIDEO_TYPES,
    Programme,
    Sections,
    Stream,
    Tables,
)

TABLES_S = 1.0  # ETSI TR 101 290 wants each table twice a second
TABLES_BYTES = 16 << 20
SNIFF_PACKETS = 4
FIRST_PID = 16  # lower ones are reserved, so a lower --stream can only be an index


class _Run(NamedTuple):
    """Packets between which the tables do not change."""

    chunk: Chunk  # that they came in; only its first run has its data
    packets: list[bytes]
    new_tables: bool


class ProgrammeFollower:
    """What is not a transport stream, or has no tables that decide the matter, passes unchanged."""

    def __init__(self, location: Location, options: InputOptions) -> None:
        self._location, self._options = location, options
        self._indexed = location.scheme in ("rtp", "http", "https")  # where FFmpeg numbers the streams itself
        self._followed: Stream | None = None

    def follow(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Raises InputError if the programme is not there. A chunk may be empty, to show that bytes are coming."""
        chunks, head = iter(chunks), list[Chunk]()
        while sum(len(chunk.data) for chunk in head) < SNIFF_PACKETS * PACKET_BYTES and (chunk := next(chunks, None)):
            head += [chunk] if chunk.data else []
            yield Chunk(b"")
        data = b"".join(chunk.data for chunk in head)
        beats = (data[at::PACKET_BYTES][:SNIFF_PACKETS] for at in range(PACKET_BYTES))
        if any(beat.count(SYNC) >= SNIFF_PACKETS - 1 for beat in beats):  # one may be damaged
            yield from self._filtered(chain(head, chunks))
        else:
            yield from chain(head, chunks)

    def _filtered(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        tables = Tables()
        held: list[_Run] = []  # while the tables are awaited
        held_s, held_bytes, settled, fresh = 0.0, 0, False, False
        video: Stream | None = None
        programme: Programme | None = None
        kept: set[int] = set()
        heard: set[int] = set()
        sections, cue_pids = Sections(), set[int]()
        for run in _runs(chunks, tables):
            if not held:
                held_s, held_bytes = time.monotonic(), 0
            held.append(run)
            if run.new_tables or not settled:
                held_bytes += len(run.packets) * PACKET_BYTES
                final = tables.complete or time.monotonic() - held_s > TABLES_S or held_bytes > TABLES_BYTES
                chosen = self._choose(tables.streams, final=final)
                if not (settled := final or chosen is not None):
                    yield Chunk(b"")
                    continue
                fresh, video = chosen != video, chosen
                programme = tables.programme(video.programme) if video else None
                # FFmpeg holds every packet back for as long as it cannot recognise the sound, so it gets none.
                kept = _pids_of(video.programme, tables) - programme.sounds.keys() if video and programme else set()
                heard = {PAT_PID, programme.map_pid, *programme.sounds} if programme else set()
                cue_pids = {one.pid for one in tables.streams if one.kind == SCTE_35} & kept
            for chunk, packets, _ in held:
                cues = chunk.cues
                data, sound = chunk.data, b""  # with no tables, it may only have looked like a transport stream
                if tables.map_pids:
                    named = [((one[1] & 0x1F) << 8 | one[2], one) for one in packets]
                    data = b"".join([one for pid, one in named if not video or pid in kept])
                    sound = b"".join([one for pid, one in named if pid in heard])
                    for pid, packet in named if cue_pids else ():
                        for section in sections.add(pid, packet) if pid in cue_pids else ():
                            cues += tuple(splice_cues(section))
                taken = video.pid if video else None
                yield Chunk(data, chunk.published, fresh or chunk.fresh, taken, programme, sound, cues=cues)
                fresh = False
            held.clear()
        yield from (run.chunk for run in held)

    def _choose(self, streams: list[Stream], *, final: bool) -> Stream | None:
        """Until `final`, more tables may come."""
        wanted, number = self._options.stream, self._options.programme
        videos = [stream for stream in streams if stream.kind in VIDEO_TYPES]
        own = [stream for stream in streams if number in (None, stream.programme)]
        chosen = next((stream for stream in own if stream.pid == wanted), None)
        if chosen and chosen not in videos and any(video.programme == chosen.programme for video in videos):
            chosen = None
        if not chosen and (final or wanted is None):
            chosen = self._successor([video for video in videos if video in own])
        if not chosen and number is not None and wanted is None:
            chosen = next((video for video in videos if video in own), None)
        if not chosen and final:
            chosen = self._first_choice(streams, videos)
        self._followed = chosen or self._followed
        return chosen

    def _successor(self, videos: list[Stream]) -> Stream | None:
        """The video of the programme that was being followed."""
        same = [video for video in videos if self._followed and video.programme == self._followed.programme]
        return self._followed if self._followed in same else next(iter(same), None)

    def _first_choice(self, streams: list[Stream], videos: list[Stream]) -> Stream | None:
        wanted, number = self._options.stream, self._options.programme
        indexed = wanted is not None and self._indexed and 0 <= wanted < max(FIRST_PID, len(streams))
        if number is None:
            if len(videos) == 1 and (wanted is None or indexed):
                return videos[0]
            if indexed and (stream := dict(enumerate(streams)).get(wanted or 0)) in videos:
                return stream
            if not videos or any(stream.pid == wanted for stream in streams):
                return None  # FFmpeg knows more kinds of video
        trouble = "several video streams" if wanted is None else f"no video stream {wanted}"
        if number is not None:
            trouble = f"no video {'' if wanted is None else f'stream {wanted} '}in programme {number}"
        choices = ", ".join(f"{one.pid} ({VIDEO_TYPES[one.kind]}, programme {one.programme})" for one in videos)
        mend = f" Choose one with --stream or --programme: {choices}." if videos else ""
        raise InputError(f"{self._location} holds {trouble}.{mend}")


def _pids_of(programme: int, tables: Tables) -> set[int]:
    streams = (stream.pid for stream in tables.streams if stream.programme == programme)
    return {PAT_PID, tables.map_pids[programme], tables.clock_pids[programme], *streams}


def _runs(chunks: Iterable[Chunk], tables: Tables) -> Iterator[_Run]:
    """Cuts the bytes into packets, finds their beat again after damage, and keeps `tables` up to date."""
    rest = b""
    for chunk in chunks:
        data, packets, at, new_tables = rest + chunk.data, list[bytes](), 0, False
        while at + PACKET_BYTES <= len(data):
            if data[at] != SYNC:
                at = _next_sync(data, at)
                continue
            packet, at = data[at : at + PACKET_BYTES], at + PACKET_BYTES
            if (pid := (packet[1] & 0x1F) << 8 | packet[2]) in tables.pids:
                yield _Run(chunk, packets, new_tables)
                chunk, packets, new_tables = Chunk(b"", chunk.published), [], tables.add(pid, packet)
            packets.append(packet)
        rest = data[at:]
        yield _Run(chunk, packets, new_tables)


def _next_sync(data: bytes, at: int) -> int:
    while (at := data.find(SYNC, at + 1)) >= 0:
        if at + PACKET_BYTES <= len(data) and set(data[at : at + 3 * PACKET_BYTES : PACKET_BYTES]) == {SYNC}:
            return at
    return len(data)


def programme_pids(chunks: Iterable[Chunk], video_pid: int) -> set[int] | None:
    """Those of the programme that has this video, from the first tables of a stored transport stream."""
    tables, read_bytes = Tables(), 0
    for run in _runs(chunks, tables):
        if run.new_tables and (video := next((one for one in tables.streams if one.pid == video_pid), None)):
            return _pids_of(video.programme, tables)
        if (read_bytes := read_bytes + len(run.chunk.data)) > TABLES_BYTES:
            break
    return None


def video_pid(chunks: Iterable[Chunk], location: Location, options: InputOptions) -> int:
    """Of the programme that `options` names, from the first tables of a stored transport stream."""
    for chunk in ProgrammeFollower(location, options).follow(chunks):
        if chunk.pid is not None:
            return chunk.pid
        if chunk.data:
            break
    raise no_programmes(location)
