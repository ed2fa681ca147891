"""The scan of live video, which is judged as it goes: a channel may pass from film to sport."""

from dataclasses import replace

from core.media.picture import Picture
from core.results.result import Notice
from video_io.decode.interlace import ScanPoll, overruled

FIRST_FRAMES = 50  # all of which are polled
POLL_EVERY = 8  # frames, after those
KEPT_VOTES = 24  # so that film is known again after 8 s of it


class LiveScan:
    def __init__(self, name: str) -> None:
        self.notice: Notice | None = None
        self._name, self._poll = name, ScanPoll(KEPT_VOTES)
        self._count, self._polled_index = 0, -2

    def judged(self, picture: Picture) -> Picture:
        """The picture, with the scan that the latest ones show in place of the flagged one."""
        flagged = picture.format.scan
        if self._count < FIRST_FRAMES or self._count % POLL_EVERY < 2:
            self._poll.add(picture.y, flagged, follows=picture.index == self._polled_index + 1)
            self._polled_index = picture.index
        self._count += 1
        scan = self._poll.verdict(flagged)
        self.notice = overruled(self._name, flagged, scan)
        return picture if scan is flagged else replace(picture, format=replace(picture.format, scan=scan))
