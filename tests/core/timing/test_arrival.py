import numpy as np
import pytest

from core.timing.arrival import STEADY_S, ArrivalEnvelope

RATE = 30
OFFSET_S = 500.0


def fed(lateness_s, rate=RATE):
    """Frames read in order by a reader that takes a millisecond over each."""
    envelope, free_s = ArrivalEnvelope(), 0.0
    for index, late_s in enumerate(lateness_s):
        came_s = OFFSET_S + index / rate + late_s
        envelope.add(index / rate, max(came_s, free_s), idle_before=came_s > free_s)
        free_s = max(came_s, free_s) + 0.001
    return envelope


def jitter(frames, mean_s, seed=1):
    return np.random.default_rng(seed).exponential(mean_s, frames)


@pytest.mark.parametrize("mean_s", [0.0002, 0.002, 0.01])
def test_jitter_is_reported_and_does_not_read_as_delay(mean_s):
    envelope = fed(jitter(600, mean_s))
    found = [found for second in range(3, 19) if (found := envelope.over(second, second + 1))]
    assert len(found) >= 14
    assert max(abs(one.offset_s - OFFSET_S) for one in found) < mean_s / 10
    assert np.median([one.jitter_s for one in found]) == pytest.approx(mean_s, rel=0.2)


def test_a_start_up_burst_gets_the_envelope_of_the_frames_after_it():
    lateness_s = np.maximum(0, 2 - np.arange(80) / RATE)
    assert fed(lateness_s[:60]).over(1, 2) is None
    assert fed(lateness_s).over(1.7, 2.7).offset_s == pytest.approx(OFFSET_S)


def test_a_reader_that_never_waits_has_no_envelope():
    envelope = ArrivalEnvelope()
    for index in range(90):
        envelope.add(index / RATE, OFFSET_S + index / RATE, idle_before=False)
    assert envelope.over(2, 3) is None


@pytest.mark.parametrize("stall_s", [0.04, 0.2, 2.0])
def test_a_stall_that_resumes_late_never_gives_one_side_the_envelope_of_the_other(stall_s):
    lateness_s = jitter(200, 0.0005) + stall_s * (np.arange(200) >= 100)
    for frames in range(60, 200):
        found = fed(lateness_s[:frames]).over((frames - 30) / RATE, frames / RATE)
        if frames <= 100 or frames > 145:
            assert found.offset_s == pytest.approx(OFFSET_S + stall_s * (frames > 100), abs=0.001)
        elif frames < 130:
            assert found is None


def test_a_busy_spell_that_makes_every_frame_a_little_late_does_not_read_as_delay():
    assert fed(0.007 * (np.arange(150) >= 90)).over(4, 5).offset_s == pytest.approx(OFFSET_S)


@pytest.mark.parametrize("rate", [25, 30, 60])
@pytest.mark.parametrize("held", [1, 2, 5])
@pytest.mark.parametrize("spread_s", [0.0005, 0.014])
def test_the_frames_that_an_ending_stream_lets_go_do_not_read_as_a_shorter_delay(rate, held, spread_s):
    """A span that they end has no envelope, unless they lie within its jitter. The span before them keeps its own."""
    frames, given = 4 * rate, []
    for seed, early_s in enumerate(np.linspace(0.002, 1 / rate - 0.002, 12)):
        lateness_s = [*np.random.default_rng(seed).uniform(0, spread_s, frames), *(-early_s - np.arange(held) / rate)]
        for count in range(frames + 1, frames + held + 1):
            envelope = fed(lateness_s[:count], rate)
            assert 0 <= envelope.over(3.5, (frames - 1) / rate).offset_s - OFFSET_S < 0.002
            found = envelope.over(3.5, 5)
            if spread_s < STEADY_S:
                assert (found is not None) == (early_s < STEADY_S)
            given += [found.offset_s - OFFSET_S] if found else []
    assert len(given) >= held * (1 if spread_s < STEADY_S else 3)
    assert 0 <= min(given) <= max(given) < 0.002


def test_the_past_keeps_the_envelope_that_it_had():
    envelope = fed(0.5 * (np.arange(300) >= 150))
    assert envelope.over(3, 4).offset_s == pytest.approx(OFFSET_S)
    assert envelope.over(8, 9).offset_s == pytest.approx(OFFSET_S + 0.5)


def test_a_stall_that_is_caught_up_changes_nothing():
    lateness_s = np.zeros(150)
    lateness_s[100:115] = np.arange(15, 0, -1) / RATE
    assert fed(lateness_s).over(3.2, 4.2).offset_s == pytest.approx(OFFSET_S)


@pytest.mark.parametrize("slope", [-0.1, 0.02])
def test_video_that_is_gaining_or_losing_time_is_unsteady(slope):
    assert fed(1 + slope * np.arange(150) / RATE).over(4, 5) is None


@pytest.mark.parametrize("segment_s", [1, 2, 6])
def test_segments_are_timed_by_their_last_frames(segment_s):
    frames = segment_s * RATE
    polling_s = np.random.default_rng(3).uniform(0, 0.1, 5)
    envelope = fed((frames - 1 - np.arange(5 * frames) % frames) / RATE + np.repeat(polling_s, frames))
    found = envelope.over(4 * segment_s, 5 * segment_s)
    assert found.offset_s == pytest.approx(OFFSET_S + polling_s[1:4].min() + (frames - 1) * 0.001)
    assert envelope.cadence_s == pytest.approx(segment_s, abs=0.1)


def published(lateness_s, doubts_s):
    """Segments of 2 s, each of whose frames is stamped with the time at which it was seen."""
    envelope = ArrivalEnvelope()
    for segment, (late_s, uncertainty_s) in enumerate(zip(lateness_s, doubts_s, strict=True)):
        for index in range(segment * 2 * RATE, (segment + 1) * 2 * RATE):
            seen_s = OFFSET_S + (segment + 1) * 2 - 1 / RATE + late_s
            envelope.add(index / RATE, seen_s, index % (2 * RATE) == 0, uncertainty_s)
    return envelope.over(0, 100)


@pytest.mark.parametrize(
    ("lateness_s", "doubts_s", "expected"),
    [
        ([0.7, 0.02, 0.01], [np.inf, 0.03, 0.03], (0.02, 0.03)),
        ([0.2, 0.2, 0.2, 0.2], [0.4] * 4, (0.2, 0.4)),
        ([0, 0.6, 0.1, 0], [0.03] * 4, (0, 0.57)),
    ],
    ids=["joined late", "slow server", "uneven publication"],
)
def test_segments_are_timed_with_their_doubt(lateness_s, doubts_s, expected):
    found = published(lateness_s, doubts_s)
    assert (found.offset_s - OFFSET_S, found.uncertainty_s) == pytest.approx(expected)


def test_segments_of_unknown_publication_are_not_timed():
    assert published([0] * 5, [np.inf] * 5) is None


def test_two_hiccups_in_a_row_are_not_taken_for_segments():
    lateness_s = np.zeros(150)
    lateness_s[100:148] = np.tile(np.arange(24, 0, -1), 2) / RATE
    assert fed(lateness_s).cadence_s == 0


def test_one_frame_a_second_is_paced_and_not_bursty():
    envelope = fed(np.zeros(12), rate=1)
    assert envelope.cadence_s == 0
    assert envelope.over(10, 11).offset_s == pytest.approx(OFFSET_S)


def fed_oversize(lateness_s, small):
    """A frame late, but for the `small` ones."""
    envelope = ArrivalEnvelope()
    for index, late_s in enumerate(lateness_s):
        large = index not in small
        envelope.add(index / RATE, OFFSET_S + (index + large) / RATE + late_s, idle_before=large, oversize=large)
    return envelope


@pytest.mark.parametrize("every", [7, 13, 29, 61])
def test_the_odd_small_frame_among_oversize_ones_sets_the_envelope(every):
    small = range(5, 300, every)
    for frames in range(30, 300):
        if frames - 1 not in small:
            found = fed_oversize(jitter(frames, 0.0005), small).over((frames - 30) / RATE, frames / RATE)
            assert found.offset_s == pytest.approx(OFFSET_S, abs=0.003)


@pytest.mark.parametrize("step_s", [-0.02, 0.02, 0.2])
def test_a_step_among_oversize_frames_is_not_taken_for_a_small_one(step_s):
    lateness_s, small = jitter(200, 0.0005) + step_s * (np.arange(200) >= 100), range(5, 200, 13)
    assert fed_oversize(lateness_s[:115], small).over(85 / RATE, 115 / RATE) is None
    for frames in range(146, 200):
        if frames - 1 not in small:
            found = fed_oversize(lateness_s[:frames], small).over((frames - 30) / RATE, frames / RATE)
            assert found.offset_s == pytest.approx(OFFSET_S + step_s, abs=0.003)


@pytest.mark.parametrize("phase_s", np.linspace(0, 0.02, 5))
def test_small_frames_that_a_multiplexer_held_up_do_not_set_the_envelope(phase_s):
    """It holds each picture until the next frame of sound."""
    sound_s, small = 1024 / 48000, (11, 40)
    sent_s = np.ceil((np.arange(61) / RATE - phase_s) / sound_s) * sound_s + phase_s
    envelope = ArrivalEnvelope()
    for index in range(60):
        large = index not in small
        envelope.add(index / RATE, OFFSET_S + sent_s[index + large], index - 1 in small or large, oversize=large)
    assert envelope.over(1, 2).offset_s == pytest.approx(OFFSET_S, abs=0.0015)


def test_oversize_frames_are_no_later_than_small_ones_where_no_length_is_stated():
    envelope = ArrivalEnvelope()
    for index, late_s in enumerate(jitter(90, 0.004)):
        envelope.add(index / RATE, OFFSET_S + index / RATE + late_s, idle_before=True, oversize=index % 5 > 0)
    assert envelope.over(2, 3).offset_s == pytest.approx(OFFSET_S, abs=0.001)
