"""Where in the source each processed instant is looked for."""

from bisect import bisect_right
from collections.abc import Sequence

from core.picture import Picture, VideoFormat


class Guide:
    """Follows a rough frame map where there is one, and otherwise a constant delay. It never goes back."""

    def __init__(self, source: VideoFormat, delay_s: float, frame_map: Sequence[int | None] = ()) -> None:
        self._source, self._delay_s = source, delay_s
        self._shown = {index: frame for index, frame in enumerate(frame_map) if frame is not None}
        self._mapped = list(self._shown)
        self._latest: int | None = None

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
        return self._latest
