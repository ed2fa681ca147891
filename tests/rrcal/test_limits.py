"""--limit on files."""

import pytest

from core.choices import Method
from core.results.result import Result, Sound, SoundChannel, SoundStatus, Status
from rrcal.file_tools.score_limits import ALIGN_FIGURES
from rrcal.limits import check_result, parse_limits
from tests.support.footage import QCIF
from tests.support.sounds import clip


def verdicts(result):
    return {check["figure"]: (check["value"], check["passed"]) for check in result["limits"]}


def test_a_figure_outside_its_limit_or_not_measured_exits_3(rrcal, link):
    ran = rrcal("calibrate", *link.files, "--json", "--limit=gain=0.85..0.95", "--limit=lip_sync_ms=-40..60")
    assert ran.code == 3
    assert verdicts(ran.json) == {"gain": (ran.json["levels"]["y"]["gain"], True), "lip_sync_ms": (None, False)}
    assert ("lip_sync_ms was not measured" in ran.err, "gain" in ran.err) == (True, False)


@pytest.mark.slow
def test_every_pair_must_pass_and_one_that_cannot_be_measured_still_exits_1(rrcal, link):
    same, limit = (link.source, link.source), ("--limit", "delay_ms=-1..1")
    assert rrcal("calibrate", *same, *limit).code == 0
    ran = rrcal("calibrate", *same, *link.files, *same, *limit)
    assert (ran.code, ran.out.count("limit passed"), ran.out.count("limit FAILED")) == (3, 2, 1)
    assert rrcal("calibrate", link.source, link.unrelated, *limit).code == 1


@pytest.mark.slow
def test_align_judges_its_own_scores_and_the_calibrations_lip_sync(rrcal, tmp_path):
    pair = [clip(tmp_path / f"{late_s}.mov", ("pcm_s16le", 8000, 1), late_s=late_s, format=QCIF) for late_s in (0, 0.1)]
    limits = [
        f"--limit={each}" for each in ("vmaf=20..", "vmaf_min=..1", "psnr_db=20..", "cambi=..5", "lip_sync_ms=..60")
    ]
    ran = rrcal("align", *pair, "--no-write", "--json", *limits)
    assert ran.code == 3
    assert verdicts(ran.json) == {
        "vmaf": (ran.json["vmaf_after"], True),
        "vmaf_min": (ran.json["pooled"]["vmaf"]["min"], False),
        "psnr_db": (ran.json["psnr_after_db"], True),
        "cambi": (None, False),  # the picture is too small for it
        "lip_sync_ms": (pytest.approx(100, abs=1), False),
    }
    assert rrcal("align", *pair, "--no-write", "--limit", "lip_sync_ms=90..110").code == 0


def test_the_lip_sync_of_every_sound_stream_is_judged():
    channels = SoundChannel(lip_sync_ms=0), SoundChannel(stream=1, language="fra", lip_sync_ms=200)
    sound = Sound(status=SoundStatus.LOCKED, lip_sync_ms=0, channels=channels)
    (limit,) = parse_limits(["lip_sync_ms=-40..60"]).items()
    check = check_result(*limit, Result(status=Status.LOCKED, method=Method.PRECISE, sound=sound))
    assert not check.passed
    assert check.message == "lip_sync_ms in sound stream 2 (fra) is 200, and must be at least -40 and at most 60."


@pytest.mark.parametrize("command", [["calibrate"], ["align", "--no-write"]])
@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("delay=..5", "no figure 'delay'. Choose from delay_ms"),
        ("delay_ms=5", "is not FIGURE=MIN..MAX"),
        ("delay_ms=9..5", "must be under the max"),
        ("delay_ms=nan..", "finite number"),
    ],
)
def test_a_bad_limit_is_refused_before_any_file_is_opened(rrcal, command, limit, words):
    ran = rrcal(*command, "absent.mkv", "absent.mp4", "--limit", limit)
    assert (ran.code, words in ran.err) == (2, True)


def test_the_help_of_align_names_every_figure(rrcal):
    words = rrcal("align", "--help").out.translate(str.maketrans(",;.", "   ")).split()
    assert set(ALIGN_FIGURES) <= set(words)
