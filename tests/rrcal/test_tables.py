import pytest

from core.results.result import Quality, Result, Sound, SoundChannel
from rrcal.tables import lip_sync_words, result_rows


def rows(sound):
    return dict(result_rows(Result(status="still", method="precise", sound=sound)))


@pytest.mark.parametrize(
    ("lip_sync_ms", "words"), [(31.24, "+31.2 ms (sound late)"), (-80, "-80.0 ms (sound early)"), (-0.04, "0.0 ms")]
)
def test_lip_sync_says_which_way(lip_sync_ms, words):
    assert lip_sync_words(lip_sync_ms) == words


def test_vmaf_is_called_an_estimate_and_has_its_uncertainty_or_its_reason():
    quality = Quality(psnr_db=37.4, uncertainty_db=0.3, vmaf=81.5, vmaf_uncertainty=5)
    result = Result(status="locked", method="precise", quality=quality)
    assert [row for row in result_rows(result) if "VMAF" in row[0]] == [("VMAF estimate", "81.5, to within 5.0")]
    update = {"quality": Quality(psnr_db=37.4, uncertainty_db=0.3), "withheld": {"quality.vmaf": "no_room"}}
    assert dict(result_rows(result.model_copy(update=update)))["VMAF estimate"].endswith("has no room for it")


def test_psnr_is_given_with_its_uncertainty():
    result = Result(status="locked", method="precise", quality=Quality(psnr_db=37.44, uncertainty_db=0.28))
    assert ("luma PSNR", "37.4 dB, to within 0.3") in result_rows(result)


def test_sound_has_rows_only_where_the_source_sends_it_and_a_zero_is_a_figure():
    channels = (SoundChannel(source=1, gain_db=0, inverted=True), SoundChannel())
    sounding = rows(Sound(status="locked", delay_ms=0, gain_db=-6, channels=channels))
    assert dict(sounding.items() - rows(None).items()) == {
        "sound": "locked",
        "lip-sync": "not measured",
        "sound delay": "0.0 ms",
        "sound gain": "-6.0 dB",
        "channel 0": "from source channel 1, +0.0 dB, inverted",
        "channel 1": "no source channel found",
    }


def test_a_null_figure_has_its_reason_in_its_place():
    result = Result(status="still", method="standard", withheld={"levels": "narrow_luma", "quality": "method"})
    listed = dict(result_rows(result))
    assert listed["Y"] == listed["Cr"] == "not measured: the picture spans too few levels"
    assert (listed["luma PSNR"], listed["delay"]) == ("not measured: this method does not measure it", "not measured")
