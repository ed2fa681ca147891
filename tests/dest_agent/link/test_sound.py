"""A live link's sound, with both agents' logic on a simulated clock."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.media.picture import VideoFormat
from core.media.samples import Samples
from core.results.notices import SOUND_CODES
from tests.support.simulated_link import SimulatedLink
from tests.support.sound_link import RATE, stereo

pytestmark = pytest.mark.slow

VIDEO = VideoFormat(176, 144, Fraction(10))
DELAY_S, LATE_S, FRAME = 0.4, 0.025, RATE // 10


class SoundLink(SimulatedLink):
    """Each picture brings its own tenth of a second of sound."""

    def __init__(self, *, still=False):
        self.muted, self.sound_read = False, True
        self._sound, self._still = stereo(30), still
        super().__init__(VIDEO, DELAY_S)
        if still:
            first = next(self._pictures)
            self._pictures = (replace(first, time_s=index / 10, index=index) for index in range(1000))
        encode, add_arrival, update = self._encoder.add, self.link.add_arrival, self.link.update

        def encode_with_sound(arrival):
            self._encoder.add_sound(self._block(arrival.picture, 0, 1))
            return encode(arrival)

        def arrive_with_sound(arrival):
            add_arrival(arrival)
            if self.sound_read:
                self.link.add_sound(self._block(arrival.picture, LATE_S, 1 - self.muted))

        self._encoder.add, self.link.add_arrival = encode_with_sound, arrive_with_sound
        self.link.update = lambda now_s, at, state: update(now_s, at, replace(state, sound_read=self.sound_read))

    def _block(self, picture, late_s, gain):
        values = np.float32(gain) * self._sound[:, picture.index * FRAME : (picture.index + 1) * FRAME]
        return Samples(values, RATE, picture.time_s + late_s, ("FL", "FR"))


def kinds(updates):
    return [event.kind for update in updates for event in update.events]


def sound_codes(updates):
    return {notice.code for update in updates for notice in update.result.warnings} & SOUND_CODES


@pytest.fixture
def link():
    link = SoundLink()
    result = link.run(8)[-1].result
    assert (result.delay.ms, result.sound.lip_sync_ms) == pytest.approx((400, 25), abs=0.6)
    assert result.sound.delay_ms == pytest.approx(result.delay.ms + result.sound.lip_sync_ms, abs=0.06)
    return link


def test_a_still_picture_has_no_lip_sync_and_the_sound_has_its_delay():
    updates = SoundLink(still=True).run(12)
    sounds = [update.result.sound for update in updates[-6:]]
    assert (updates[-1].result.delay, {sound.lip_sync_ms for sound in sounds}) == (None, {None})
    assert [sound.delay_ms for sound in sounds] == pytest.approx([425] * 6, abs=1)


def test_a_mute_reaches_the_event_log(link):
    link.muted = True
    updates = link.run(1)
    link.muted = False
    (event,) = (event for update in updates + link.run(4) for event in update.events)
    assert (event.kind, event.duration_s) == ("sound_loss", pytest.approx(1, abs=0.3))


@pytest.mark.parametrize(("switch", "status"), [("connected", "no_features"), ("dest_has_video", "no_video")])
def test_no_figure_outlives_its_inputs(link, switch, status):
    setattr(link, switch, False)
    updates = link.run(4)
    assert (updates[-1].result.status, updates[-1].result.sound, sound_codes(updates)) == (status, None, set())


def test_sound_that_this_agent_cannot_read_is_no_fault_of_the_link(link):
    link.sound_read = False
    unread = link.run(7)
    link.sound_read = True
    after = link.run(8)
    assert {(update.result.status, update.result.sound) for update in unread} == {("locked", None)}
    assert (kinds(unread + after), sound_codes(unread + after)) == ([], set())
    assert after[-1].result.sound.lip_sync_ms == pytest.approx(25, abs=0.5)


def test_damaged_video_has_no_sound_gain_until_it_is_whole(link):
    link.damaged = True
    sound = link.run(2)[-1].result.sound
    assert (sound.lip_sync_ms, sound.gain_db) == (pytest.approx(25, abs=0.6), None)
    link.damaged = False
    assert link.run(8)[-1].result.sound.gain_db == pytest.approx(0, abs=0.5)


def test_lost_packets_of_sound_do_not_read_as_a_lower_gain(link):
    add_sound = link.link.add_sound
    link.link.add_sound = lambda block: add_sound(replace(block, values=block.values[:, : FRAME * 3 // 4]))
    updates = link.run(5)
    link.link.add_sound = add_sound
    assert updates[-1].result.sound.lip_sync_ms == pytest.approx(25, abs=0.6)
    gains_db = [update.result.sound.gain_db for update in updates + link.run(9)]
    assert gains_db[-1] is not None
    assert [gain_db for gain_db in gains_db if gain_db is not None and abs(gain_db) > 0.5] == []
