"""Whatever form a video has, calibrating it gives what the clean file gives."""

from dataclasses import replace
from fractions import Fraction

import pytest

import rrcal
from core.choices import Scan
from core.media.picture import Tags
from tests.support.footage import CIF, QCIF, footage, h264, impaired, mpeg2, read, shown, woven, write
from tests.support.forms import FORMS

VIDEO = replace(QCIF, rate=Fraction(30000, 1001))
FRAMES, DELAY = 75, 5
# These go through each kind of conversion. The rest repeat them, so they wait for the long run.
QUICK = ("mxf", "raw UYVY", "10-bit full range", "packed RGB", "grey", "turned 90", "timestamp wrap")


def figures(result):
    geometry, luma = result.geometry, result.levels.y
    return (
        geometry.shift_x,
        geometry.shift_y,
        100 * geometry.scale_x,
        100 * geometry.scale_y,
        30 * luma.gain,
        luma.offset / 4,
    )


def assert_same(result, clean):
    """Within 0.15 px, 0.15 % of scale, 0.005 of gain and 0.6 levels."""
    assert (result.status, result.delay.frames, result.frame_map) == ("locked", clean.delay.frames, clean.frame_map)
    assert figures(result) == pytest.approx(figures(clean), abs=0.15)


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    folder, pictures = tmp_path_factory.mktemp("clean"), footage(VIDEO, FRAMES + DELAY, start=20)
    source = write(folder / "source.y4m", shown(pictures, range(DELAY, DELAY + FRAMES)))
    processed = impaired(pictures[:FRAMES], shift=(2, -1), luma=(0.9, 6))
    clean = rrcal.calibrate(source, write(folder / "processed.y4m", processed))
    assert clean.delay.frames == DELAY
    return source, processed, clean


@pytest.mark.parametrize("form", [pytest.param(f, marks=() if f in QUICK else pytest.mark.slow) for f in FORMS])
def test_each_form_gives_the_clean_result(form, link, tmp_path):
    source, processed, clean = link
    path, options = FORMS[form](tmp_path, processed)
    result = rrcal.calibrate(source, path, processed_options=options)
    assert_same(result, clean)
    assert codes(result) <= codes(clean)


def test_a_source_in_another_form_gives_it_too(link, tmp_path):
    source, processed, clean = link
    path, options = FORMS["raw UYVY"](tmp_path, read(source))
    assert_same(rrcal.calibrate(path, write(tmp_path / "b.y4m", processed), source_options=options), clean)


def test_a_change_of_size_midway(link, tmp_path):
    source, processed, clean = link
    parts = [
        write(tmp_path / "a.h264", processed[:40], h264(8)),
        write(tmp_path / "b.h264", processed[40:], h264(8), width=352, height=288),
    ]
    (tmp_path / "both.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert_same(rrcal.calibrate(source, tmp_path / "both.h264"), clean)


def test_a_variable_rate(link, tmp_path):
    source, processed, clean = link
    kept = [picture for picture in processed if picture.index % 7 not in (3, 5)]
    result = rrcal.calibrate(source, write(tmp_path / "a.mkv", kept))
    assert_same(result, clean.model_copy(update={"frame_map": tuple(clean.frame_map[p.index] for p in kept)}))


def test_a_file_cut_short_is_measured_and_named(link, tmp_path):
    source, processed, _ = link
    path = write(tmp_path / "a.mkv", processed)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 10])
    result = rrcal.calibrate(source, path)
    assert result.delay.frames == DELAY
    assert "cut_short" in codes(result)


def test_hdr_against_sdr_is_warned_of(link, tmp_path):
    source, processed, _ = link
    result = rrcal.calibrate(source, write(tmp_path / "a.mkv", processed, h264(8), tags=Tags(transfer=16)))
    assert result.delay.frames == DELAY
    assert any("HDR" in notice.message for notice in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flagged", "code"), [(Scan.PROGRESSIVE, "interlace_flag"), (Scan.BOTTOM_FIRST, "field_order_flag")]
)
def test_wrong_interlace_flags_give_the_clean_result_and_a_warning(flagged, code, tmp_path):
    fields = footage(replace(CIF, rate=Fraction(50)), 126)
    source = write(tmp_path / "source.y4m", woven(shown(fields, range(6, 126)), Scan.TOP_FIRST))
    processed = woven(impaired(fields[:120], shift=(2, -2), luma=(0.9, 6)), Scan.TOP_FIRST)
    clean = rrcal.calibrate(source, write(tmp_path / "clean.ts", processed, mpeg2(3)))
    result = rrcal.calibrate(source, write(tmp_path / "wrong.ts", processed, mpeg2(3), scan=flagged))
    assert_same(result, clean)
    assert (result.delay.frames, codes(result) - codes(clean)) == (3, {code})
