"""The sound's side of the engine: it keeps pace with the pictures, and adds what it finds to their readings."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from core.features.flat_sound import MAX_CHANNELS
from core.features.sound import BLOCK_S
from core.features.sound_streams import LEADING_CHANNELS
from core.media.samples import Samples
from core.results import notices
from core.results.gate import VERDICT_S
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Match, Measurement, Part, Reading
from core.results.result import Event, EventKind, FileResult, Notice, Sound, SoundChannel, SoundStatus
from core.sound.channels import ChannelMap
from core.sound.dead import DEAD_S
from core.sound.layout import Channel, Layout, Pairing, channel_words, own_sources, stream_words
from core.sound.line import LagLine
from core.sound.lip_sync import limits_passed
from core.sound.memory import SourceLayout, SourceSound
from core.sound.record import StreamFigures
from core.sound.routing import StreamView, channel_faults
from core.sound.stream import ABSENT_S, StreamMeter
from core.sound.tracker import REACH_S, STEP_S, Scope
from core.timing.lag_range import LagRange

WIDEST_S = 120.0  # the longest delay searched with no picture to go by; such a search takes 40 MB
STRAY_S = 15.0  # sound that is further than this from the pictures is of another timeline
LASTING_S = 2.0  # while the recent sums span a change, they may show a fault that never was
SAME_EVENT_S = 2.0  # streams that show one kind of event this near each other show one event
MAX_EVENTS = 10_000
MISSING_S, GAIN_S = 6.0, 6.5  # how much recent sound a verdict of absent or silent rests on, and a gain
STATUS_NOTICES = {
    SoundStatus.NO_SOUND: notices.NO_SOUND,
    SoundStatus.SILENT_OUTPUT: notices.SILENT_OUTPUT,
    SoundStatus.OTHER_SOUND: notices.OTHER_SOUND,
}


class SoundMeter:
    """The status and the figures at the top are the first stream's. Channels and warnings are of them all."""

    def __init__(self, source: SourceSound, limits: LipSyncLimits, *, live: bool) -> None:
        self._source, self._limits, self._live = source, limits, live
        self._first = StreamMeter(source, limits, None, live=live)
        self._streams = {0: self._first}  # in the order of their places
        self._picture_s = 0.0
        self._sent = SourceLayout((), 0)
        self._output: Layout = ()  # the channels that are measured
        self._rows: dict[int, range] = {}  # of each stream among them
        self._since_s: dict[str, float] = {}  # by code, of the faults that the channels show now
        self._faults: list[Notice] = []  # those that have lasted
        self._ever: dict[str, Notice] = {}  # in a file
        self._events: deque[tuple[int, Event]] = deque(maxlen=MAX_CHANNELS if live else MAX_EVENTS)  # with the stream

    def note_picture(self, time_s: float) -> None:
        if self._first.start_s is None:
            self._first.start_s = self._first.came_s = time_s
        self._picture_s = time_s

    def add(self, samples: Samples) -> None:
        if self._first.start_s is not None and abs(samples.time_s - self._picture_s) >= STRAY_S:
            return
        if (stream := self._streams.get(samples.stream)) is None:
            stream = StreamMeter(self._source, self._limits, samples.time_s, live=self._live)
            self._streams = dict(sorted((self._streams | {samples.stream: stream}).items()))
        if self._source and not self._sent.channels:
            self._sent = self._source.layout_at(self._source.start_s)
        before = sum(len(each.channels) for place, each in self._streams.items() if place < samples.stream)
        stream.add(samples, max(self._channel_limit() - before, 0))
        stream.came_s = self._picture_s

    def update(self, reading: Reading, search: LagRange, *, final: bool) -> Reading:
        """The picture's reading, with the sound's figures, warnings and events where the source sends sound."""
        scope = self._scope(reading, search)
        if not self._source or self._first.start_s is None:
            return reading
        events = self._catch_up(scope, search, final)
        for place, stream in self._streams.items():
            steps = stream.lip_sync.steps(self._source.instant_s, final=final)
            events += self._told(place, steps + (stream.loss.finish() if final else []))
        reading = replace(reading, events=(*reading.events, *events))
        return reading if self._live and self._source.absent_s > ABSENT_S else self._with_sound(reading, search)

    def summary(self, picture: FileResult) -> FileResult:
        """The picture's result over a whole file, with the sound's: what holds longest, and every fault that lasted."""
        if not self._source:
            return picture
        figures, others = {}, []
        for place, stream in self._streams.items():
            stream.keep_unproven()
            if found := stream.record.figures(picture, stream.pairing, self._source.instant_s):
                figures[place] = found
            other = (
                stream.record.steps[SoundStatus.OTHER_SOUND]
                if found
                else stream.why_never_locked() is SoundStatus.OTHER_SOUND
            )
            others += [place] * bool(other and not (found and found.drift))
        status = SoundStatus.LOCKED if 0 in figures else self._first.why_never_locked()
        sound, warnings = self._described(status, figures, others)
        maps = {place: each.map for place, each in figures.items()}
        usual = {each.code: each for each in channel_faults(self._sent.channels, self._output, self._views(maps))}
        warnings += [each for each in (usual | self._ever).values() if figures or each.code == notices.DEAD_CHANNEL]
        own = self._first.record.without_slips([event for _, event in self._events], picture)
        events = tuple(sorted([*picture.events, *own], key=lambda each: each.time_s))
        return picture.model_copy(update={"sound": sound, "warnings": (*picture.warnings, *warnings), "events": events})

    def _channel_limit(self) -> int:
        """Channels that the source does not send cannot be judged at the output."""
        sent, count = len(self._sent.channels), self._sent.total
        if count is None and len(self._first.channels) > LEADING_CHANNELS:
            return LEADING_CHANNELS
        return sent if count and count > sent else MAX_CHANNELS

    def _scope(self, reading: Reading, search: LagRange) -> Scope:
        line = None
        if match := reading.match:
            drifts = notices.SPEED_DIFFERS in reading.result.warnings
            slope = 1 - (reading.result.speed or 1) if drifts else 0.0
            line = LagLine(match.processed_s, match.processed_s - match.source_s, slope)
        for stream in self._streams.values():
            stream.lip_sync.add_picture(line, reading.lag_changes)
            if not self._live:
                stream.record.add_picture(line, reading.lag_changes)
        low_s, high_s = max(search.low_s, search.origin_s - WIDEST_S), min(search.high_s, search.origin_s + WIDEST_S)
        middle, reach_s = LagLine(0.0, (low_s + high_s) / 2), (high_s - low_s) / 2 + REACH_S
        return Scope(middle, reach_s, self._first.lip_sync.picture, line is not None)

    def _catch_up(self, scope: Scope, search: LagRange, final: bool) -> list[Event]:
        """The streams step together, so that their maps are of one time."""
        searched_s = min(self._source.end_s - self._source.start_s, WIDEST_S) if self._live else WIDEST_S
        reaches = searched_s >= search.high_s - search.origin_s - BLOCK_S
        trackers = {place: each.prepare(self._picture_s, final=final) for place, each in self._streams.items()}
        for place, stream in list(self._streams.items()):
            # Sound that was stretched with its pitch kept fits no lag, and is still the programme's.
            stream.placed = (reaches or bool(scope.picture or trackers[place].line)) and not (
                scope.picture and scope.picture.slope
            )
            if place and stream.absent and self._live:
                del self._streams[place], trackers[place]
        events: list[Event] = []
        while True:
            leader = next((each for each in trackers.values() if each.trusted), None)
            usual = (leader and leader.line) or scope.picture or LagLine(0.0, search.origin_s)
            due = {place: each for place, each in trackers.items() if self._streams[place].is_due(each.line or usual)}
            if not due:
                return events
            time_s = min(each.time_s for each in due.values())
            self._arrange(usual.source_s(time_s))
            for place, tracker in due.items():
                if tracker.time_s < time_s + STEP_S and (self._rows[place] or not place):
                    stream, own_scope = (
                        self._streams[place],
                        replace(scope, leader=None if leader is tracker else leader),
                    )
                    alone = self._is_alone(stream)
                    found = stream.step(
                        tracker, tracker.line or usual, own_scope, self._first.gain_db or 0.0, alone=alone
                    )
                    events += self._told(place, found)
                elif not self._rows[place] and place:
                    tracker.time_s += STEP_S
            self._judge(time_s)

    def _is_alone(self, stream: StreamMeter) -> bool:
        """Where the first stream is lost with all the others, the output is silent, and no one channel is dead."""
        others = any(each.sounds for each in self._streams.values() if each is not stream)
        return not others and (stream is self._first or self._first.loss.lost_s > 0)

    def _arrange(self, source_s: float) -> None:
        """Follow the layouts of both ends."""
        self._sent, limit = self._source.layout_at(source_s), self._channel_limit()
        self._output = self._whole_output()[:limit]
        own, at = own_sources(self._sent.channels, self._output), 0
        for place, stream in self._streams.items():
            rows = self._rows[place] = range(min(at, limit), min(at := at + len(stream.channels), limit))
            mine = {row - rows.start: own[row] for row in rows if row in own}
            stream.expect(
                self._sent.channels, Pairing(mine, frozenset(own.values()) - {*mine.values()}), first=not place
            )

    def _whole_output(self) -> Layout:
        streams = self._streams.items()
        return tuple(Channel(name, place, each.language) for place, each in streams for name in each.channels)

    def _views(self, maps: Mapping[int, ChannelMap | None]) -> list[StreamView]:
        views, settled = [], not any(stream.strange for stream in self._streams.values())
        for place, stream in self._streams.items():
            rows, found = self._rows.get(place, range(0)), maps.get(place)
            if found and (found.sums.source_channels, len(found.channels)) != (self._sent.channels, len(rows)):
                found = None
            dead = stream.dead.dead(timed=bool(stream.tracker and stream.tracker.trusted), settled=settled)
            unexplained = (
                stream.sounds
                and not found
                and bool(stream.pairing.own)
                and stream.status is not SoundStatus.OTHER_SOUND
            )
            views.append(StreamView(rows, found, dead, unexplained or len(rows) < len(stream.channels)))
        return views

    def _judge(self, time_s: float) -> None:
        views = self._views({place: stream.map for place, stream in self._streams.items()})
        now = channel_faults(self._sent.channels, self._output, views)
        self._since_s = {each.code: self._since_s.get(each.code, time_s) for each in now}
        # A dead channel has been seen for that long already.
        self._faults = [n for n in now if n.code == notices.DEAD_CHANNEL or time_s - self._since_s[n.code] >= LASTING_S]
        if not self._live:
            self._ever |= {each.code: each for each in self._faults}
            for stream in self._streams.values():
                stream.faults = frozenset(each.code for each in self._faults)

    def _told(self, place: int, events: list[Event]) -> list[Event]:
        """What befalls several streams at once is told once, and what befalls a later one alone names it."""
        told = []
        for event in events:
            if place:
                loss = event.kind is EventKind.SOUND_LOSS
                if loss and (event.duration_s >= DEAD_S or self._first.loss.lost_s):
                    continue  # it was a dead channel, or is the first stream's loss too
                words = f"{event.message} It is sound {stream_words(self._whole_output(), [place])}."
                event = event.model_copy(update={"message": words})
            recent = (
                each for at, each in list(self._events)[-MAX_CHANNELS:] if at != place and each.kind is event.kind
            )
            if not any(abs(each.time_s - event.time_s) < SAME_EVENT_S for each in recent) or not place:
                self._events.append((place, event))
                told.append(event)
        return told

    def _with_sound(self, reading: Reading, search: LagRange) -> Reading:
        status, picture, figures = self._first.status, reading.match, {}
        for place, stream in self._streams.items():
            if stream.status is SoundStatus.LOCKED and stream.last:
                lip_sync_s, found = stream.lip_sync.seconds(self._source.instant_s) if picture else None, stream.map
                lag_s, late = stream.last.line.lag_s, frozenset[bool]()
                if picture and lip_sync_s is not None:
                    lag_s = picture.processed_s - picture.source_s + lip_sync_s
                    late = limits_passed(lip_sync_s, self._limits)
                gain_db = found.gain_db if found and not found.brief else None
                figures[place] = StreamFigures(
                    lag_s - search.origin_s, lip_sync_s, late, stream.drift.rate, found, gain_db
                )
        others = [place for place, stream in self._streams.items() if stream.status is SoundStatus.OTHER_SOUND]
        sound, warnings = self._described(status, figures, others)
        match, measurements = None, {}
        if (first := figures.get(0)) and self._first.last:
            time_s = picture.processed_s if picture and first.lip_sync_s is not None else self._first.last.line.time_s
            match = Match(time_s - first.delay_s - search.origin_s, time_s)
        if figures:
            brief = bool(first and first.map and first.map.brief)
            measurements[Part.SOUND_GAIN] = Measurement.void("acquiring") if brief else self._recent(GAIN_S)
        if any(each.lip_sync_s is not None for each in figures.values()):
            measurements[Part.LIP_SYNC] = self._recent(VERDICT_S)
        faults = [each for each in self._faults if figures or (each.code == notices.DEAD_CHANNEL and not warnings)]
        if status in (SoundStatus.NO_SOUND, SoundStatus.SILENT_OUTPUT) or any(
            each.code == notices.DEAD_CHANNEL for each in faults
        ):
            measurements[Part.SOUND_VERDICT] = self._recent(MISSING_S if status in STATUS_NOTICES else VERDICT_S)
        told = (*reading.result.warnings, *warnings, *faults)
        result = reading.result.model_copy(update={"sound": sound, "warnings": told})
        ongoing = (*reading.ongoing, *self._first.loss.so_far())
        return replace(reading, result=result, sound_match=match, ongoing=ongoing).resting_on(measurements)

    def _described(
        self, status: SoundStatus, figures: Mapping[int, StreamFigures], others: list[int]
    ) -> tuple[Sound, list[Notice]]:
        """From the figures of the streams that fit. `others` are those that have other sound than the source's."""
        whole, first = self._whole_output(), figures.get(0)
        channels = [each for place in self._streams for each in self._channels(place, figures.get(place))]
        sound = Sound(
            status=status,
            lip_sync_ms=_scaled(first.lip_sync_s if first else None, 1000),
            delay_ms=_scaled(first.delay_s if first else None, 1000),
            gain_db=first.gain_db if first else None,
            drift_ppm=_scaled(first.drift if first else None, 1e6),
            channels=tuple(channels) if any(each.map for each in figures.values()) else None,
        )
        warnings = []
        if status in (SoundStatus.NO_SOUND, SoundStatus.SILENT_OUTPUT):
            warnings.append(notices.of_stream(STATUS_NOTICES[status], stream_words(whole, [0]) if figures else ""))
        if others := [place for place in others if not place or self._streams[place].pairing.own]:
            warnings.append(notices.of_stream(notices.OTHER_SOUND, stream_words(whole, others)))
        for late in (False, True):
            if places := [place for place, each in figures.items() if late in each.late]:
                warnings.append(
                    notices.of_stream(notices.lip_sync(self._limits, late=late), stream_words(whole, places))
                )
        if rates := {place: each.drift for place, each in figures.items() if each.drift}:
            warnings.append(
                notices.of_stream(notices.sound_drifts(max(rates.values(), key=abs)), stream_words(whole, rates))
            )
        return sound, warnings + self._unmeasured(whole)

    def _channels(self, place: int, figures: StreamFigures | None) -> list[SoundChannel]:
        stream, found = self._streams[place], figures and figures.map
        count = len(stream.channels) if not found or len(self._rows[place]) < len(stream.channels) else 0
        channels = [*(found.channels if found else ()), *[SoundChannel()] * count][: count or None]
        shared: dict[str, object] = {"stream": place, "language": stream.language or None}
        if figures:
            shared |= {"lip_sync_ms": _scaled(figures.lip_sync_s, 1000)}
        if self._live and found and found.brief:
            shared |= {"gain_db": None}
        return [channel.model_copy(update=shared) for channel in channels]

    def _unmeasured(self, whole: Layout) -> list[Notice]:
        limit, count = self._channel_limit(), self._sent.total
        beyond = [f"the output's {channel_words(whole, range(limit, len(whole)))}"] if len(whole) > limit else []
        if count and count > (sent := len(self._sent.channels)):
            beyond.append(f"the source's {channel_words((Channel(''),) * count, range(sent, count))}")
        return [notices.channels_unmeasured(" and ".join(beyond), limit)] if beyond else []

    def _recent(self, seconds: float) -> Measurement:
        return Measurement((self._picture_s - seconds, self._picture_s))


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else factor * value
