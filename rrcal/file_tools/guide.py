"""Where in the source each processed instant is looked for."""

from bisect import bisect_right
from collections.abc import Sequence

from core.media.picture import Picture, VideoFormat
from rrcal.file_tools.frame_matches import Indices

STEADY_S = 2.0  # a delay that holds this long is believed
STEADY_SPREAD_S = 0.25


class Guide:
    """Follows a rough frame map where there is one, and otherwise the latest delay. It never goes back."""

    def __init__(self, source: VideoFormat, delay_s: float, frame_map: Sequence[int | None] = ()) -> None:
        self._source, self._delay_s = source, delay_s
        self._shown = {index: frame for index, frame in enumerate(frame_map) if frame is not None}
        self._mapped = list(self._shown)
        self._latest: int | None = None
        self.frames: dict[int, int] = {}  # the source frame that each processed frame was looked for around

    def centre(self, picture: Picture, time_s: float) -> int:
        """The source instant for the part of `picture` that is shown at `time_s`. Call it in order."""
        source = self._source
        if picture.index in self._shown:
            self._delay_s = picture.time_s - self._shown[picture.index] * source.frame_s
        centre = round((time_s - self._delay_s) / source.instant_s)
        following = bisect_right(self._mapped, picture.index)
        if following < len(self._mapped):  # a gap in the map may hide a pause
            centre = min(centre, (self._shown[self._mapped[following]] + 1) * source.instants_per_frame - 1)
        self._latest = centre if self._latest is None else max(centre, self._latest)
        self.frames[picture.index] = self._latest // source.instants_per_frame
        return self._latest


def steady_parts(frame_map: Indices, source: VideoFormat, processed: VideoFormat) -> Indices:
    """The map where its delay holds for a while. Features can lead the rest astray, in slow scenes above all."""
    runs: list[list[int]] = []
    run_delay_s = None
    for index, frame in enumerate(frame_map):
        if frame is not None:
            delay_s = index * processed.frame_s - frame * source.frame_s
            if run_delay_s is None or abs(delay_s - run_delay_s) > STEADY_SPREAD_S:
                runs.append([])
                run_delay_s = delay_s
            runs[-1].append(index)
    steady = {index for run in runs if len(run) * processed.frame_s >= STEADY_S for index in run}
    return tuple(frame if index in steady else None for index, frame in enumerate(frame_map))


def second_look(found: Indices, rough: Indices, guide: Guide, reach_frames: int) -> Indices | None:
    """A map to search about again, if `rough` puts unmatched frames where `guide` did not look, as in a long freeze."""
    known = [index for index, frame in enumerate(found) if frame is not None]
    merged, unsearched = list(found), False
    for index, (frame, hint) in enumerate(zip(found, rough, strict=False)):
        if frame is None and hint is not None and index in guide.frames:
            following = bisect_right(known, index)
            latest = found[known[following]] if following < len(known) else None
            merged[index] = hint = hint if latest is None else min(hint, latest)
            unsearched |= abs(hint - guide.frames[index]) >= reach_frames
    return tuple(merged) if unsearched else None
