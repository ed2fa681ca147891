import pytest

from core.results import notices
from core.results.gate import passed
from core.results.impairments import ImpairedSpans, Impairment
from core.results.reading import Measurement, Part, Reading
from core.results.reasons import FIGURES, REASONS
from core.results.result import Event, Result

LEVEL = {"gain": 1.164, "offset": 0}
LOUDNESS = {"short_term_lufs": -20, "integrated_lufs": -23, "true_peak_dbtp": -3}
WHOLE = Result(
    status="locked",
    method="precise",
    delay={"ms": 400, "frames": 10, "confidence": 1},
    speed=1,
    geometry={"scale_x": -1},
    levels={"y": LEVEL, "cb": LEVEL, "cr": LEVEL},
    valid_region={"top": 0, "left": 0, "bottom": 144, "right": 176},
    quality={"psnr_db": 38, "uncertainty_db": 0.3, "vmaf": 90, "vmaf_uncertainty": 4},
    sound={"status": "locked", "lip_sync_ms": 25, "delay_ms": 425, "gain_db": 0, "channels": [{"gain_db": 0}]},
    loudness=dict.fromkeys(("source", "output"), LOUDNESS),
    captions={"source": [], "output": []},
    warnings=(notices.MIRRORED, notices.RANGE_STRETCHED),
)
OF_SOUND = "sound.lip_sync_ms sound.delay_ms sound.gain_db sound.channels"


def impaired(kind, start_s, end_s):
    spans = ImpairedSpans()
    spans.lag_s = 0.4
    spans.add(kind, start_s, end_s)
    return spans


def test_a_result_that_was_seen_whole_passes_as_it_is():
    reading = Reading(WHOLE, measurements=dict.fromkeys(Part, Measurement((7, 10), uncertainty=1)))
    assert passed(reading, impaired(Impairment.FRAMES_MISSED, 1, 6)).result == WHOLE


@pytest.mark.parametrize(
    ("part", "gone", "codes"),
    [
        (Part.MATCH, f"delay speed geometry levels valid_region quality {OF_SOUND}", []),
        (Part.DELAY, "delay", ["mirrored", "range_stretched"]),
        (Part.GEOMETRY, "geometry levels valid_region quality", []),
        (Part.TRANSFER, "levels quality", ["mirrored"]),
        (Part.LEVELS, "levels", ["mirrored"]),
        (Part.LUMA, "levels.y", ["mirrored"]),
        (Part.VMAF, "quality.vmaf", ["mirrored", "range_stretched"]),
        (Part.SOUND, "sound", ["mirrored", "range_stretched"]),
        (Part.SOUND_GAIN, "sound.gain_db", ["mirrored", "range_stretched"]),
    ],
)
def test_what_rests_on_an_uncertain_part_goes_with_it_and_has_its_reason(part, gone, codes):
    result = passed(Reading(WHOLE, measurements={part: Measurement.void("damaged")}), ImpairedSpans()).result
    assert {name for name in FIGURES if getattr(result, name) is None} == {*gone.split()} & {*FIGURES}
    assert result.withheld == dict.fromkeys(gone.split(), "damaged")
    assert [warning.code for warning in result.warnings] == codes


@pytest.mark.parametrize(
    ("status", "notice"),
    [
        ("still", notices.STILL),
        ("frozen", notices.BLACK),
        ("mismatch", notices.MISMATCH),
        ("acquiring", notices.PERIODIC),
    ],
)
def test_with_no_match_every_figure_has_the_links_reason(status, notice):
    result = passed(Reading(Result(status=status, method="precise", warnings=[notice])), ImpairedSpans()).result
    assert result.withheld == dict.fromkeys(FIGURES, notice.code)
    assert notice.code in REASONS


@pytest.mark.parametrize(("missed_s", "status"), [(5, "frozen"), (8, "acquiring")])
def test_a_verdict_needs_video_that_was_seen_whole(missed_s, status):
    frozen = Reading(Result(status="frozen", method="precise"), measurements={Part.VERDICT: Measurement((7, 10))})
    result = passed(frozen, impaired(Impairment.SOURCE_MISSED, 0, missed_s)).result
    assert (result.status, result.withheld["delay"] == "frames_missed") == (status, status == "acquiring")


@pytest.mark.parametrize(("missed_s", "lip_sync_ms"), [(1, 25), (9, None)])
def test_with_the_delay_untimed_lip_sync_stands_unless_frames_were_missed(missed_s, lip_sync_ms):
    parts = {Part.DELAY: Measurement.void("delay_untimed"), Part.LIP_SYNC: Measurement((7, 10))}
    result = passed(Reading(WHOLE, measurements=parts), impaired(Impairment.FRAMES_MISSED, 0, missed_s)).result
    assert result.sound.lip_sync_ms == lip_sync_ms


@pytest.mark.parametrize(
    ("kind", "time_s", "duration_s", "told"),
    [
        ("black", 11, 1, False),
        ("black", 11, 5, True),
        ("freeze", 11, 5, False),
        ("freeze", 1, 30, True),
        ("skip", 1, 30, False),
        ("freeze", 15, 1, True),
    ],
)
def test_an_event_is_told_unless_a_gap_in_the_features_could_have_made_it(kind, time_s, duration_s, told):
    events = (Event(kind=kind, time_s=time_s, duration_s=duration_s, message=""),)
    reading = passed(Reading(WHOLE, events=events), impaired(Impairment.SOURCE_MISSED, 10, 13))
    assert bool(reading.events) == told
