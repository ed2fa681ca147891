"""Each link is a matrix from source channels to output channels."""

import numpy as np
import pytest

from tests.support.sound_link import RATE, SoundLink, delayed, said, sounds, spliced, stereo, told, tone, voice

SECONDS = 7
STEREO = stereo(SECONDS)
ALIKE = np.array([[1, 0.1], [1, -0.1]]) @ STEREO
TWINS, PANNED, LEFT_ONLY = (np.array([[1, 0], [right, 0]]) @ STEREO for right in (1, 0.4, 0))
SURROUND = np.stack([voice(seed)[: SECONDS * RATE] for seed in range(6)])
SURROUND[3] = tone(SECONDS, 60)[0]
ECHO = np.vstack([STEREO[:1], delayed(STEREO[:1], 1)])
SWAP = [[0, 1], [1, 0]]
UPMIX = [[1, 0], [0, 1], [0.4, 0.1], [0, 0], [0, 0], [0, 0]]
DOWNMIX = [[1, 0, 0.5, 0, 0.3, 0], [0, 1, 0.5, 0, 0, 0.3]]
# The source, the matrix, the source of each output channel, and the warning.
LINKS = {
    "straight": (STEREO, np.eye(2), [0, 1], None),
    "swapped": (STEREO, SWAP, [1, 0], "swapped_channels"),
    "swapped, and nearly alike": (ALIKE, SWAP, [1, 0], "swapped_channels"),
    "swapped, and differing only in level": (PANNED, SWAP, [1, 0], "swapped_channels"),
    "swapped, with one silent": (LEFT_ONLY, SWAP, [None, 0], "swapped_channels"),
    "twins": (TWINS, np.eye(2), [0, 1], None),
    "one silent at the source": (LEFT_ONLY, np.eye(2), [0, None], None),
    "dead": (STEREO, np.diag([1, 0]), [0, None], "dead_channel"),
    "dead twin, with crosstalk": (TWINS, np.diag([1, 0.001]), [0, None], "dead_channel"),
    "left to both": (STEREO, [[1, 0], [1, 0]], [0, 0], "channels_differ lost_channel"),
    "to mono": (STEREO, [[0.2, 0.8]], [1], "channels_differ"),
    "from mono": (STEREO[:1], [[1], [1]], [0, 0], "channels_differ"),
    "upmix": (STEREO, UPMIX, [0, 1, 0, None, None, None], "channels_differ"),
    "5.1": (SURROUND, np.eye(6), [0, 1, 2, None, 4, 5], None),
    "5.1 in film order": (SURROUND, np.eye(6)[[0, 2, 1, 4, 5, 3]], [0, 2, 1, 4, 5, None], "swapped_channels"),
    "5.1 with a dead centre": (SURROUND, np.diag([1, 1, 0, 1, 1, 1]), [0, 1, None, None, 4, 5], "dead_channel"),
    "5.1 mixed down": (SURROUND, DOWNMIX, [0, 1], "channels_differ"),
    "the second is the first a second later": (ECHO, np.eye(2), [0, 1], None),
    "the same, swapped": (ECHO, SWAP, [1, 0], "swapped_channels"),
}


@pytest.mark.parametrize("name", LINKS)
def test_the_map_and_its_warnings(name):
    source, matrix, sources, warning = LINKS[name]
    result = SoundLink(source, delayed(np.array(matrix) @ source, 0.43)).file()
    assert result.sound.lip_sync_ms == pytest.approx(30, abs=0.2)
    assert [channel.source for channel in result.sound.channels] == sources
    assert told(result) == set((warning or "").split())


@pytest.mark.parametrize("source", [STEREO, TWINS])
def test_each_channel_has_its_own_gain_and_polarity(source):
    result = SoundLink(source, delayed(np.diag([0.5, -2]) @ source, 0.43)).file()
    assert [(c.source, c.inverted) for c in result.sound.channels] == [(0, False), (1, True)]
    assert [c.gain_db for c in result.sound.channels] == pytest.approx([-6.02, 6.02], abs=0.1)
    assert told(result) == {"inverted_polarity"}


def test_a_phase_turned_by_a_filter_is_neither_polarity():
    turned = np.fft.irfft(np.fft.rfft(STEREO) * np.exp(1j * np.radians(110)))
    result = SoundLink(STEREO, delayed(turned, 0.43)).file()
    assert [(c.source, c.inverted) for c in result.sound.channels] == [(0, None), (1, None)]
    assert not told(result)


def test_a_swap_midway_is_told_and_nothing_else():
    output = delayed(stereo(16), 0.43)
    link = SoundLink(stereo(16), spliced(output, output[::-1], 9))
    readings = link.live()
    assert [[c.source for c in sounds(readings, at_s)[0].channels] for at_s in (9, 14)] == [[0, 1], [1, 0]]
    assert said(readings) == told(link.file()) == {"swapped_channels"}


@pytest.mark.parametrize("cut_s", [4 + 0.08 * block for block in range(6)])
def test_a_cut_between_loud_and_faint_sound_does_not_move_the_gain(cut_s):
    loud = stereo(13)
    source = spliced(spliced(loud, loud / 50, cut_s), loud, cut_s + 6.24)
    gains_db = [sound.gain_db for sound in sounds(SoundLink(source, delayed(source, 0.42)).live(), 4)]
    assert gains_db == pytest.approx([0] * len(gains_db), abs=0.5)


def test_a_live_gain_waits_for_two_seconds_of_sound_at_the_start_and_after_a_pause():
    source = stereo(16)
    source[:, 5 * RATE : 11 * RATE] = 0
    readings = SoundLink(source, delayed(source / 2, 0.43)).live()
    for stretch in (sounds(readings, until_s=6), sounds(readings, since_s=11.5)):
        first, *_, last = (sound for sound in stretch if sound and sound.lip_sync_ms is not None)
        assert first.gain_db is first.channels[0].gain_db is None
        assert first.channels[0].source == 0
        assert last.gain_db == pytest.approx(-6, abs=0.3)
