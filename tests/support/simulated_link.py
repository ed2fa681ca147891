"""Both agents' logic and the wire bytes between them, on a simulated clock."""

from collections import deque
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from core.choices import Method
from dest_agent.incidents.log import IncidentLog
from dest_agent.link.admission import Admission, SecondSource, SourceCall
from dest_agent.link.ends import InputState
from dest_agent.link.live import LiveLink
from dest_agent.models import Ending, LiveResult
from dest_agent.workers.measurer import UPDATE_S
from protocol.codec import decode, encode
from rrcal.lab.programme import programme
from source_agent.agent import LiveEncoder
from source_agent.sender import SendQueue
from video_io.live.input import Arrival

BEGINNING = datetime(2026, 1, 5, tzinfo=UTC)
JITTER_S = 0.0005


@dataclass
class Update:
    result: LiveResult
    ended: list  # ids
    record: dict

    @property
    def events(self):
        """Those that first ended in this update, as they stand on record now."""
        return [self.record[each] for each in self.ended]


class SimulatedLink:
    """Set the attributes between calls of `run` to make faults. The destination's clock tells true time."""

    def __init__(
        self, video, delay_s, method=Method.PRECISE, source_clock=lambda true_s: true_s, max_delay_s=None, **settings
    ):
        self.delay_s = delay_s  # raising it is a stall that resumes late: the timestamps run on unbroken
        self.held_frames = 0  # delay that is in the pictures, as from a frame store
        self.segment_frames = 1  # so many reach the destination together, when the last of them is due
        self.starved = lambda due_s: due_s  # when a busy machine gets round to a picture that is due
        self.source_uncertainty_s = self.dest_uncertainty_s = 0.0  # of each arrival
        self.input_late_s = 0.0  # a stall like that, before the source agent and the link
        self.path_s = (0.002, 0.002)  # of a request, and of its reply
        self.source_has_video = self.dest_has_video = self.connected = True
        self.source_sheds = self.dest_sheds = self.frozen = self.damaged = False
        self.now_s, self.update_s = 0.0, UPDATE_S
        self._new_link = partial(LiveLink, "lab", method, max_delay_s, **settings)
        self._frame_s, self._pictures, self._source_clock = video.frame_s, programme(video, seed=5), source_clock
        self._random = np.random.default_rng(5)
        self._frames, self._due_s, self._stream_id = 0, 0.0, 0
        self._to_source, self._to_dest, self._shown = deque(), deque(), None
        self._recent, self._shed_here = deque(maxlen=16), 0
        self.black, self.other_content, self.epoch = False, False, 0
        self._other_pictures = programme(video, seed=11)
        self.record, self._ended, self.link = {}, set(), None  # the record is the stored incidents, by id
        self.restart_source()
        self.restart_dest()

    @property
    def wall_time(self):
        return BEGINNING + timedelta(seconds=self.now_s)

    def restart_dest(self, killed=True):
        if not killed:
            for sighting in self.link.close(self.now_s):
                self._log.add(sighting, self.now_s, self.wall_time)
            self._log.close(Ending.AGENT_STOPPED)
            self._store(self._log.take())
        self.record |= {key: event.stopped() for key, event in self.record.items()}
        self._log = IncidentLog("lab", {})
        self._log.inherit(self.record.values(), self.now_s, self.wall_time)
        self.link, self._admission = self._new_link(self.now_s), Admission()

    def restart_source(self):
        self._stream_id += 1
        self._encoder, self._queue = LiveEncoder(self._stream_id), SendQueue(self._stream_id)
        self._first_s, self._shed_at_source = None, 0

    def run(self, seconds):
        """The updates of the next so many seconds."""
        updates = []
        for _ in range(round(seconds / self._frame_s)):
            self._play_frame()
            self._frames += 1
            self.now_s = self._frames * self._frame_s
            self._feed_source()
            self._feed_dest()
            if self._call() or self.now_s >= self._due_s:
                self._due_s = self.now_s + self.update_s
                seen = self.link.update(self.now_s, self.wall_time, InputState(shed_frames=self._shed_here))
                news = self._log.observe(seen)
                updates.append(Update(news.result, self._store(news.changes), self.record))
        return updates

    def _store(self, changes):
        self.record |= {change.event.id: change.event for change in changes}
        ended = [change.event.id for change in changes if not (change.event.open or change.event.id in self._ended)]
        self._ended.update(ended)
        return ended

    def _play_frame(self):
        picture = next(self._pictures)
        entered_s = picture.time_s + self.input_late_s
        self._recent.appendleft(picture)
        self._shown = self._shown if self.frozen else self._recent[self.held_frames]
        shown = next(self._other_pictures) if self.other_content else self._shown
        if self.black:
            shown = replace(shown, y=np.full_like(shown.y, 16))
        shown = replace(shown, time_s=picture.time_s, index=picture.index), self.epoch
        self._to_source.append((entered_s + self._random.exponential(JITTER_S), picture))
        waits_s = -(picture.index + 1) % self.segment_frames * self._frame_s
        self._to_dest.append((entered_s + self.delay_s + waits_s + self._random.exponential(JITTER_S), shown))

    def _arrived(self, queue):
        while queue and self.starved(queue[0][0]) <= self.now_s:
            due_s, picture = queue.popleft()
            yield self.starved(due_s), picture

    def _feed_source(self):
        for arrived_s, picture in self._arrived(self._to_source):
            self._shed_at_source += self.source_sheds
            if self.source_has_video and not self.source_sheds:
                self._first_s = picture.time_s if self._first_s is None else self._first_s
                own = replace(picture, time_s=picture.time_s - self._first_s)
                for message in self._encoder.add(
                    Arrival(own, self._source_clock(arrived_s), True, 0, self.source_uncertainty_s)
                ):
                    self._queue.add(encode(message), self._source_clock(self.now_s))

    def _feed_dest(self):
        for arrived_s, (picture, epoch) in self._arrived(self._to_dest):
            self._shed_here += self.dest_sheds
            if self.dest_has_video and not self.dest_sheds:
                idle = picture.index % self.segment_frames == 0
                picture = replace(picture, damaged=self.damaged)
                self.link.add_arrival(Arrival(picture, arrived_s, idle, epoch, self.dest_uncertainty_s))

    def _call(self):
        """Whether features were delivered."""
        sent_s = self._source_clock(self.now_s)
        if sent_s < self._queue.due_s:
            return False
        body = self._queue.take_body(sent_s, 0.0, self._shed_at_source)
        if not self.connected:
            return False
        received_s = self.now_s + self.path_s[0]
        try:
            delivery = self._admission.admit(SourceCall(decode(body), received_s, received_s, len(body)))
        except SecondSource:
            return False
        self._queue.accepted(self._source_clock(received_s + self.path_s[1]))
        self.link.add_delivery(delivery)
        return bool(delivery.features)
