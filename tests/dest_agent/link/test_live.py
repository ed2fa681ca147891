from fractions import Fraction

import numpy as np
import pytest

from core.choices import Method
from core.media.picture import VideoFormat
from core.results.result import Notice
from dest_agent.link.ends import InputState
from dest_agent.link.live import LiveLink
from dest_agent.workers.measurer import UPDATE_S
from tests.support.simulated_link import BEGINNING, SimulatedLink

VIDEO = VideoFormat(176, 144, Fraction(15))
DELAY_S = 0.4


def delays_ms(updates):
    return [update.result.delay.ms for update in updates if update.result.delay]


def events(updates):
    return [event for update in updates for event in update.events]


def kinds(updates):
    return [event.kind for event in events(updates)]


def codes(update):
    return {warning.code for warning in update.result.warnings}


def assert_reads(updates, *true_s):
    """It ends locked on the last of these delays, and never gave one that is not among them."""
    assert updates[-1].result.status == "locked"
    assert updates[-1].result.delay.ms == pytest.approx(true_s[-1] * 1000, abs=1)
    assert [ms for ms in delays_ms(updates) if all(abs(ms - one_s * 1000) > 1 for one_s in true_s)] == []


def assert_blank(update, status):
    result = update.result
    assert result.status == status
    assert (result.delay, result.geometry, result.levels, result.valid_region) == (None, None, None, None)
    assert result.age.model_dump(exclude_none=True) == {}


@pytest.fixture
def link():
    link = SimulatedLink(VIDEO, DELAY_S)
    assert_reads(link.run(4), DELAY_S)
    return link


@pytest.mark.parametrize("end", ["source_uncertainty_s", "dest_uncertainty_s"])
def test_doubt_about_either_arrival_is_given_with_the_delay(end, link):
    assert "delay_uncertain" not in codes(link.run(1)[-1])
    setattr(link, end, 0.3)
    (warning,) = (one for one in link.run(4)[-1].result.warnings if one.code == "delay_uncertain")
    assert "300 ms" in warning.message


def test_a_warning_of_the_input_is_in_the_result():
    notice = Notice(code="interlace_flag", message="It is flagged wrongly.")
    update = LiveLink("lab", Method.PRECISE, None, 0.0).update(1.0, BEGINNING, InputState(notices=(notice,)))
    assert notice in update.result.warnings


def test_a_locked_result_has_ages_clock_jitter_and_traffic(link):
    result = link.run(2)[-1].result
    assert result.delay.frames == 6
    assert 0 <= result.age.delay_s < 1.1
    assert (result.clock.offset_ms, result.clock.uncertainty_ms) == pytest.approx((0, 2), abs=0.3)
    assert (result.source.jitter_ms, result.dest.jitter_ms) == pytest.approx((0.5, 0.5), abs=0.4)
    assert (result.source.video.width, result.dest.video.frames_per_second) == (176, 15)
    assert 5000 < result.feature_bits_per_second < result.traffic.bits_per_second
    assert result.traffic.bits_per_second <= result.traffic.budget_bits_per_second == 11_280


def test_a_restarted_destination_has_its_clock_before_its_second_batch_and_keeps_to_the_budget(link):
    link.connected = False
    link.run(2)
    link.restart_dest()
    link.connected, link.update_s = True, 0.1
    updates = link.run(4)
    heard = [update.result for update in updates if update.result.source]
    assert all(result.clock for result in heard if (result.time - heard[0].time).total_seconds() > 0.5)
    rates = [result.traffic.bits_per_second for result in heard if result.traffic.bits_per_second is not None]
    assert 5000 < min(rates) <= max(rates) <= 11_280
    assert_reads(updates, DELAY_S)


def test_a_restarted_destination_that_keeps_its_first_requests_waiting_gives_no_delay_from_them(link):
    link.connected = False
    link.run(2)
    link.restart_dest()
    link.connected, updates = True, []
    for outward_s in np.linspace(0.05, 0.012, 45):
        link.path_s = (outward_s, 0.001)
        updates += link.run(VIDEO.frame_s)
    assert "delay_untimed" in codes(updates[-1])
    link.path_s = (0.001, 0.001)
    assert_reads(updates + link.run(3), DELAY_S)


def test_a_link_is_searchable_a_second_after_its_video_begins_or_comes_back():
    link = SimulatedLink(VIDEO, DELAY_S)
    for wait_s in (DELAY_S + 0.8, 0.8):
        link.dest_has_video = True
        link.run(wait_s)
        assert not link.link.searchable
        link.run(0.4)
        assert link.link.searchable
        link.dest_has_video = False
        link.run(3)


def test_a_picture_that_the_link_has_not_moved_is_matched_by_the_first_message():
    first = SimulatedLink(VIDEO, DELAY_S).run(1.9)[-1]
    assert first.result.delay or "delay_untimed" in codes(first)


def test_the_motion_traces_lie_on_each_other(link):
    motion = link.link.motion(link.now_s)
    source, processed = (dict(zip(trace.time_s, trace.motion, strict=True)) for _, trace in motion)
    shared = sorted(source.keys() & processed.keys())
    assert len(shared) > 30
    assert [source[at_s] for at_s in shared] == pytest.approx([processed[at_s] for at_s in shared], abs=0.3)


@pytest.mark.parametrize("hours", [-1, 1])
@pytest.mark.slow
def test_the_delay_is_the_same_when_the_source_clock_is_an_hour_off_and_drifts(hours):
    slow = VideoFormat(176, 144, Fraction(10))
    link = SimulatedLink(slow, 0.417, source_clock=lambda true_s: true_s * (1 + hours * 100e-6) + hours * 3600)
    link.path_s = (0.0005, 0.0005)
    updates = link.run(25)  # by which time the drift alone has come to 2.5 ms
    assert_reads(updates, 0.417)
    clock = updates[-1].result.clock
    assert clock.offset_ms == pytest.approx(-hours * 3_600_002.5, abs=0.2)
    assert clock.drift_ppm == pytest.approx(-hours * 100, abs=2)


@pytest.mark.slow
def test_a_delay_of_a_minute_is_measured_across_a_drifting_clock():
    link = SimulatedLink(VIDEO, 60, source_clock=lambda true_s: true_s * (1 + 100e-6) + 3600)
    assert {update.result.status for update in link.run(59.5)} == {"no_video"}
    updates = link.run(5)
    assert_reads(updates, 60)
    assert updates[-1].result.delay.frames == 900


@pytest.mark.parametrize("method", [Method.STANDARD, Method.CASCADE])
@pytest.mark.slow
def test_the_papers_methods_work_live(method):
    assert_reads(SimulatedLink(VIDEO, DELAY_S, method).run(14), DELAY_S)


@pytest.mark.slow
def test_video_in_segments_is_timed_by_their_last_frames_and_its_pauses_are_no_fault():
    link = SimulatedLink(VIDEO, 1.0)
    link.segment_frames = 60
    link.run(14)
    updates = link.run(8)
    assert_reads(updates, 1.0)
    assert {update.result.status for update in updates} == {"locked"}
    assert updates[-1].result.dest.jitter_ms == pytest.approx(2000, abs=100)
    assert events(updates) == []


@pytest.mark.parametrize("stall_s", [0.05, 1.0])
def test_an_output_that_stalls_and_resumes_late_is_a_step_in_delay(link, stall_s):
    link.delay_s += stall_s
    updates = link.run(5)
    assert_reads(updates, DELAY_S, DELAY_S + stall_s)
    assert kinds(updates) == ["delay_step"]


def test_a_step_that_is_partly_in_the_pictures_and_partly_in_arrival_is_one_event_with_the_whole(link):
    link.held_frames, link.delay_s = 3, DELAY_S + 0.02
    updates = link.run(8)
    assert_reads(updates, DELAY_S, DELAY_S + 0.22)
    steps = [event.message for event in events(updates) if event.kind == "delay_step"]
    assert steps == ["The delay rose by 220 ms, to 620 ms."]


@pytest.mark.parametrize("phase_s", [0, 0.3, 0.6, 0.9])
def test_a_stall_before_the_link_changes_no_delay(link, phase_s):
    link.run(phase_s)
    link.input_late_s += 0.3
    updates = link.run(4)
    assert_reads(updates, DELAY_S)
    assert kinds(updates) == []


@pytest.mark.parametrize(
    ("switch", "status", "code"),
    [
        ("dest_has_video", "no_video", "no_video"),
        ("source_has_video", "no_features", "no_source_video"),
        ("connected", "no_features", "no_source"),
    ],
)
def test_a_dead_input_gives_nulls_and_a_gap_and_then_locks_again(link, switch, status, code):
    setattr(link, switch, False)
    during = link.run(3.1)
    assert_blank(during[-1], status)
    assert codes(during[-1]) == {code}
    setattr(link, switch, True)
    after = link.run(6)
    assert_reads(during + after, DELAY_S)
    gap, *others = events(during + after)
    assert [other.kind for other in others] == ["no_source_video"] * (code == "no_source_video")
    assert gap.kind == status
    assert (gap.time - BEGINNING).total_seconds() == pytest.approx(4, abs=0.2)
    assert 3 <= gap.duration_s <= 4.2


@pytest.mark.parametrize(("video_returns", "gaps"), [(True, {"overload"}), (False, {"overload", "no_video"})])
def test_an_agent_that_stood_still_blames_only_an_input_that_stays_away(link, video_returns, gaps):
    link.update_s, link.connected, link.dest_has_video = 5, False, False
    link.run(1)
    link.update_s = UPDATE_S
    while not (updates := link.run(0.1)):
        pass
    link.connected, link.dest_has_video = True, video_returns
    updates += link.run(4)
    link.dest_has_video = True
    updates += link.run(5)
    assert updates[0].result.status == "acquiring"
    assert set(kinds(updates)) == gaps
    assert_reads(updates, DELAY_S)


def test_a_restarted_source_takes_over(link):
    link.restart_source()
    updates = link.run(7)
    assert_reads(updates, DELAY_S)
    assert set(kinds(updates)) <= {"no_features"}


@pytest.mark.slow
def test_the_wait_for_a_restarted_sources_pictures_to_cross_a_long_link_is_no_mismatch():
    link = SimulatedLink(VideoFormat(176, 144, Fraction(10)), 7)
    link.run(10)
    link.restart_source()
    updates = link.run(14)
    assert_reads(updates, 7)
    assert {update.result.status for update in updates} <= {"locked", "no_features", "acquiring"}


def test_a_first_mismatch_says_that_a_longer_delay_is_not_yet_ruled_out():
    link = SimulatedLink(VideoFormat(176, 144, Fraction(10)), 20)
    link.source_has_video = False
    link.run(20)
    link.source_has_video = True
    last = link.run(6)[-1]
    assert_blank(last, "mismatch")
    assert "short_reach" in codes(last)


def test_a_freeze_of_the_link_is_an_event_with_its_time(link):
    link.frozen = True
    updates = link.run(1)
    link.frozen = False
    (freeze,) = (event for event in events(updates + link.run(5)) if event.kind == "freeze")
    assert (freeze.time - BEGINNING).total_seconds() == pytest.approx(4 + DELAY_S, abs=0.1)
    assert freeze.duration_s == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("switch", ["source_sheds", "dest_sheds"])
def test_shed_frames_are_the_agents_overload_and_not_the_links_fault(link, switch):
    updates = []
    for sheds in (True, False) * 2:
        setattr(link, switch, sheds)
        updates += link.run(0.8)
    updates += link.run(6)
    assert_reads(updates, DELAY_S)
    assert any("overload" in codes(update) for update in updates)
    assert set(kinds(updates)) == {"overload"}
    assert not {update.result.status for update in updates} & {"frozen", "mismatch"}


def test_a_lag_that_moves_beside_shed_features_is_believed_only_once_they_are_whole(link):
    """In slow motion, a picture whose features were shed matches the next that has some."""
    link.held_frames, updates = 6, []
    for sheds in (True, False) * 4:
        link.source_sheds = sheds
        updates += link.run(0.8)
    assert delays_ms(updates) == pytest.approx([DELAY_S * 1000] * len(delays_ms(updates)), abs=1)
    assert "frames_missed" in {update.result.withheld.get("delay") for update in updates}
    assert_reads(link.run(6), DELAY_S + 6 * VIDEO.frame_s)


@pytest.mark.parametrize("seconds", [3, 8])
@pytest.mark.parametrize("switch", ["source_sheds", "dest_sheds"])
def test_the_wait_for_a_key_frame_after_shedding_is_no_loss_of_video(link, switch, seconds):
    setattr(link, switch, True)
    during = link.run(seconds)
    assert_blank(during[-1], "acquiring")
    assert codes(during[-1]) == {"overload"}
    setattr(link, switch, False)
    updates = during + link.run(6)
    assert_reads(updates, DELAY_S)
    assert kinds(updates) == ["overload"]
    assert {update.result.status for update in updates} == {"locked", "acquiring"}


@pytest.mark.parametrize(("end", "status"), [("source", "no_features"), ("dest", "no_video")])
def test_video_that_stops_while_an_agent_is_shedding_is_missed_within_3_seconds(link, end, status):
    setattr(link, f"{end}_sheds", True)
    link.run(3)
    setattr(link, f"{end}_sheds", False)
    setattr(link, f"{end}_has_video", False)
    assert_blank(link.run(3)[-1], status)


@pytest.mark.parametrize(("phase_s", "speed"), [(0.0, 0.5), (0.3, 0.15), (0.8, 0.05)])
def test_a_two_second_burst_of_load_does_not_cost_the_delay(phase_s, speed, link):
    """Video moves at `speed` meanwhile, and catches up at twice its rate."""
    begun_s = link.now_s + 1 + phase_s
    due_s, reached_s = [0, 2 * speed, 4 - 2 * speed, 60], [0, 2, 4 - 2 * speed, 60]
    link.starved = lambda at_s: at_s if at_s < begun_s else begun_s + float(np.interp(at_s - begun_s, due_s, reached_s))
    updates = link.run(9)
    assert {update.result.status for update in updates} == {"locked"}
    assert_reads(updates, DELAY_S)
    assert kinds(updates) == []


def paused_often(seed, from_s):
    """A machine that runs for about 4 ms and then stands for about 30, as a VM does on a crowded host."""
    edges_s = from_s + np.cumsum(np.random.default_rng(seed).exponential((0.004, 0.03), (2000, 2)))

    def starved(due_s):
        index = np.searchsorted(edges_s, due_s)
        return float(edges_s[index]) if index % 2 else due_s

    return starved


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4], ids=["late at the source", "late at the destination"])
def test_lasting_jitter_with_a_spell_of_no_frame_on_time_does_not_move_the_delay(seed, link):
    link.starved = paused_often(seed, link.now_s)
    updates = link.run(30)
    assert delays_ms(updates) == pytest.approx([DELAY_S * 1000] * len(updates), abs=5)
    assert kinds(updates) == []


@pytest.mark.parametrize("step_s", [-0.015, 0.015])
def test_a_lasting_step_within_the_jitter_is_followed(step_s, link):
    link.starved = paused_often(0, link.now_s)
    link.run(6)
    link.delay_s += step_s
    link.run(6)
    updates = link.run(2)
    assert delays_ms(updates) == pytest.approx([link.delay_s * 1000] * len(updates), abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 6])
def test_lasting_jitter_does_not_move_the_delay_of_an_agent_that_sheds(seed):
    link, updates = SimulatedLink(VIDEO, DELAY_S), []
    link.run(5)
    link.starved = paused_often(seed, link.now_s)
    link.run(5)
    for sheds, seconds in ((True, 1.3), (False, 1.5)) * 7:
        link.dest_sheds = sheds
        updates += link.run(seconds)
    assert delays_ms(updates) == pytest.approx([DELAY_S * 1000] * len(updates), abs=5)


def test_video_that_goes_on_falling_behind_loses_the_delay(link):
    begun_s = link.now_s
    link.starved = lambda due_s: due_s + 0.05 * max(0, due_s - begun_s)
    link.run(5)
    assert delays_ms(link.run(2)) == []


def test_a_slow_feature_connection_is_named_as_uncertainty():
    link = SimulatedLink(VIDEO, DELAY_S)
    link.path_s = (0.04, 0.04)
    updates = link.run(4)
    assert_reads(updates, DELAY_S)
    assert "clock_uncertain" in codes(updates[-1])


def test_with_no_usable_clock_offset_there_is_no_delay():
    link = SimulatedLink(VIDEO, DELAY_S)
    link.path_s = (0.002, 0.6)
    updates = link.run(5)
    assert delays_ms(updates) == []
    assert updates[-1].result.status == "acquiring"
    assert "delay_untimed" in codes(updates[-1])


def test_concealment_of_damage_does_not_pass_for_a_longer_delay(link):
    link.damaged, link.held_frames = True, 1
    updates = link.run(5)
    assert "delay_untimed" in codes(updates[-1])
    link.damaged, link.held_frames = False, 0
    updates += link.run(7)
    assert_reads(updates, DELAY_S)
    assert "delay_step" not in kinds(updates)


@pytest.mark.parametrize(("frames", "seconds"), [(6, 5), (1, 18)], ids=["too large for concealment", "lasting"])
def test_a_damaged_link_can_still_change_its_delay(link, frames, seconds):
    link.damaged, link.held_frames = True, frames
    assert_reads(link.run(seconds), DELAY_S, DELAY_S + frames * VIDEO.frame_s)
