"""Made-up programme sound, and the sound's whole path for a link whose picture delay is simply told."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from core.choices import Method
from core.features.batch import FeatureBatch
from core.features.sound_streams import StreamsExtractor
from core.media.picture import VideoFormat
from core.media.samples import Samples
from core.results.events import LagChange
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Match, Reading
from core.results.result import Delay, Event, EventKind, FileResult, Result, Status
from core.sound.memory import SourceSound
from core.sound.meter import SoundMeter
from core.timing.lag_range import LagRange
from protocol.budget import sound_channels, thinned_sound
from protocol.sound_section import pack_more_sound, pack_sound, unpack_more_sound, unpack_sound

RATE = 8000
VIDEO = VideoFormat(352, 288, Fraction(25))
NAMES = {1: ("FC",), 2: ("FL", "FR"), 6: ("FL", "FR", "FC", "LFE", "BL", "BR")}


@lru_cache(maxsize=32)
def voice(seed, seconds=30):
    """One channel that never repeats: notes with harmonics over a little noise, swelling and fading."""
    random, count = np.random.default_rng(seed), seconds * RATE
    notes = np.repeat(random.uniform(110, 440, 4 * seconds), RATE // 4)
    phase = 2 * np.pi * notes.cumsum() / RATE
    tones = sum(np.sin(harmonic * phase) / harmonic for harmonic in range(1, 7))
    swell = np.interp(np.arange(count), np.linspace(0, count, 3 * seconds), random.uniform(0.1, 1, 3 * seconds))
    values = (0.1 * swell * (tones + 0.1 * random.normal(size=count))).astype(np.float32)
    values.flags.writeable = False
    return values


def stereo(seconds, seed=0):
    return np.stack([voice(seed), voice(seed + 1)])[:, : round(seconds * RATE)]


def tone(seconds, hertz=1000.0):
    return np.tile(0.1 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE), (2, 1))


def delayed(values, seconds):
    """As long as before: silent at the start or, if early, at the end."""
    count = round(seconds * RATE)
    padded = np.pad(values, ((0, 0), (max(count, 0), max(-count, 0))))
    return padded[:, max(-count, 0) :][:, : values.shape[1]]


def spliced(before, after, at_s):
    return np.hstack([before[:, : round(at_s * RATE)], after[:, round(at_s * RATE) :]])


def resampled(values, rate):
    count = round(values.shape[1] * rate / RATE)
    return np.fft.irfft(np.fft.rfft(values, norm="forward"), count, norm="forward")


def blocks(values, rate=RATE, start_s=0.0, length_s=0.1):
    size = round(length_s * rate)
    return [
        Samples(
            values[:, at : at + size].astype(np.float32),
            rate,
            start_s + at / rate,
            NAMES.get(len(values), ("",) * len(values)),
        )
        for at in range(0, values.shape[1], size)
    ]


def streams(values, counts, languages=()):
    """The channels gathered into streams of these sizes, with their blocks in order of time."""
    parts = np.split(values, np.cumsum(counts))
    tagged = (
        replace(block, stream=place, language=languages[place] if languages else "")
        for place in range(len(counts))
        for block in blocks(parts[place], length_s=0.25)
    )
    return sorted(tagged, key=lambda block: block.time_s)


def with_sound(pictures, sound, behind_s=0.0):
    """Pictures and sound in the order that a container would give them."""
    return sorted([*pictures, *sound], key=lambda item: item.time_s + behind_s * isinstance(item, Samples))


@dataclass
class SoundLink:
    """Each end's sound is an array at RATE, or a list of Samples."""

    source: object
    output: object
    picture_lag_s: object = 0.4  # a number, a function of the output's time, or None for a still picture
    limits: LipSyncLimits = field(default_factory=LipSyncLimits)
    video: VideoFormat = VIDEO
    says_more: bool = True  # as a source agent does that knows of several streams

    def __post_init__(self):
        self.source, self.output = (
            e if isinstance(e, list) else blocks(e, length_s=0.25) for e in (self.source, self.output)
        )
        self._seconds = round(max(end[-1].end_s for end in (self.source, self.output) if end))

    def live(self):
        """(time, reading) twice a second. Each second's features come when it ends."""
        return list(self._readings(SoundMeter(memory := SourceSound(150), self.limits, live=True), memory, 0.5, 0))

    def file(self):
        meter = SoundMeter(memory := SourceSound(300), self.limits, live=False)
        changes = [change for _, reading in self._readings(meter, memory, 6, 130) for change in reading.lag_changes]
        steps = [Event(kind=EventKind.DELAY_STEP, time_s=c.time_s, duration_s=0, message="") for c in changes]
        lag_s = self._lag_s(0)
        delay = None if lag_s is None else Delay(frames=25 * lag_s, ms=1000 * lag_s, confidence=1)
        return meter.summary(FileResult(status=Status.LOCKED, method=Method.PRECISE, delay=delay, events=steps))

    def _lag_s(self, time_s):
        return self.picture_lag_s(time_s) if callable(self.picture_lag_s) else self.picture_lag_s

    @cached_property
    def _batches(self):
        return list(self._sent())

    def _sent(self):
        extractor, waiting = StreamsExtractor(), self.source[::-1]
        for second in range(self._seconds):
            while waiting and waiting[-1].time_s < second + 1:
                extractor.add(waiting.pop())
            sound, more = thinned_sound(self.video, *extractor.take(-1, second + 1.25, sound_channels(self.video)))
            sound = sound and unpack_sound(pack_sound(sound, 0), 0)
            more = unpack_more_sound(pack_more_sound(more, 0), 0, 0) if more and self.says_more else None
            times_s = second + np.arange(25) / 25
            yield FeatureBatch(
                self.video, 25 * second, times_s, times_s, times_s, times_s, sound=sound, more_sound=more
            )

    def _readings(self, meter, memory, hop_s, ahead_s):
        batches, waiting, told_s = self._batches[::-1], self.output[::-1], 0.0
        search = LagRange.about(0, 120, live=not ahead_s)
        meter.note_picture(0.0)
        for time_s in np.arange(0.5, self._seconds + 0.1, 0.5).tolist():
            meter.note_picture(time_s)
            while waiting and waiting[-1].time_s < time_s:
                meter.add(waiting.pop())
            while batches and batches[-1].end_s <= time_s + ahead_s + 1e-6:
                memory.add(batches.pop())
            final = bool(ahead_s) and time_s == self._seconds
            if time_s % hop_s == 0 or final:
                # As the picture's method does, it tells of a change 2 s after showing it.
                lags = [
                    (at_s, self._lag_s(at_s - 0.5), self._lag_s(at_s)) for at_s in np.arange(told_s, time_s - 2, 0.5)
                ]
                changes = tuple(LagChange(at_s, b - a) for at_s, a, b in lags if None not in (a, b) and a != b)
                told_s, lag_s = max(time_s - 2, 0), self._lag_s(time_s)
                match = None if lag_s is None else Match(time_s - lag_s, time_s)
                picture = Reading(Result(status=Status.LOCKED, method=Method.PRECISE), match, lag_changes=changes)
                yield time_s, meter.update(picture, search, final=final)


def said(readings, since_s=0.0):
    """Every warning code and kind of event."""
    later = [reading for time_s, reading in readings if time_s >= since_s]
    return {n.code for r in later for n in r.result.warnings} | {e.kind for r in later for e in r.events}


def told(result):
    return {notice.code for notice in result.warnings} | {event.kind for event in result.events}


def sounds(readings, since_s=0.0, until_s=np.inf):
    return [reading.result.sound for time_s, reading in readings if since_s <= time_s <= until_s]
