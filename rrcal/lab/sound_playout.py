"""What a link does to sound, and where on the output's timeline it puts it. No clock and no I/O."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core.media.picture import VideoFormat
from core.media.samples import Samples
from rrcal.lab.playout import stamped_delay_s
from rrcal.lab.schedule import Schedule

PIECE_S = 0.04  # a change takes effect at the next piece
SILENCE_PIECE_S = 1.0
PULLDOWN_EARLY_FRAMES = 0.1  # on average: every other frame begins half a field early


class SoundPlayout:
    """Sound's timestamps move as the pictures' do, and by the lip-sync besides.

    So a longer delay leaves silence, and a shorter one drops sound.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._next_s: float | None = None

    def add(self, samples: Samples, video: VideoFormat) -> Iterator[Samples]:
        """`video` is the input's format, which says how much of the delay is in the timestamps."""
        size = round(PIECE_S * samples.rate)
        for start in range(0, samples.values.shape[1], size):
            values = samples.values[:, start : start + size]
            yield from self._placed(
                replace(samples, values=values, time_s=samples.time_s + start / samples.rate), video
            )

    def _placed(self, piece: Samples, video: VideoFormat) -> Iterator[Samples]:
        faults, rate = self._schedule.faults_at(max(piece.time_s, 0)), piece.rate
        with_picture_s = piece.time_s + stamped_delay_s(video, faults) + self._drift_s(piece.time_s)
        if faults.pulldown and faults.speed == 1:
            with_picture_s -= video.frame_s * PULLDOWN_EARLY_FRAMES
        start_s = with_picture_s + faults.lip_sync
        if self._next_s is None:
            self._next_s = min(start_s, with_picture_s)
        elif self._next_s < min(start_s, piece.time_s) - SILENCE_PIECE_S:
            self._next_s = min(start_s, piece.time_s)  # an outage is not made up for
        first = round(self._next_s * rate)
        gap = round(start_s * rate) - first
        if abs(gap) == 1 and faults.speed == 1:  # half a sample, rounded one way and then the other
            gap = 0
        piece = self._impaired(piece, start_s)
        for at in range(0, gap, step := round(SILENCE_PIECE_S * rate)):
            silence = np.zeros((len(piece.values), min(step, gap - at)), np.float32)
            yield replace(piece, values=silence, time_s=(first + at) / rate)
        piece = replace(piece, values=piece.values[:, max(-gap, 0) :], time_s=(first + max(gap, 0)) / rate)
        if piece.values.size:
            self._next_s = piece.end_s
            yield piece

    def _impaired(self, piece: Samples, start_s: float) -> Samples:
        time_s, values = max(piece.time_s, 0), piece.values
        faults = self._schedule.faults_at(time_s)
        if faults.swap_channels and len(values) > 1:
            values = values[[1, 0, *range(2, len(values))]]
        gain = 0 if self._schedule.muted_at(time_s) else 10 ** (faults.sound_gain / 20)
        values = np.clip(values * np.float32(gain), -1, 1)
        if faults.speed != 1:
            values = self._sped(replace(piece, values=values), start_s).values
        return replace(piece, values=values)

    def _sped(self, piece: Samples, start_s: float) -> Samples:
        """Faster is higher too, as when film is shown at 25 frames a second."""
        length_s = piece.end_s - piece.time_s
        added_s = self._drift_s(piece.end_s) - self._drift_s(piece.time_s)
        if abs(added_s) > length_s / 2:  # the schedule has started again
            return piece
        ticks = np.arange(round(start_s * piece.rate), round((start_s + length_s + added_s) * piece.rate))
        places = (ticks - start_s * piece.rate) * length_s / (length_s + added_s)
        values = [np.interp(places, np.arange(len(channel)), channel) for channel in piece.values]
        return replace(piece, values=np.array(values, np.float32))

    def _drift_s(self, time_s: float) -> float:
        return self._schedule.drift_at(max(time_s, 0))
