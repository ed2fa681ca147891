"""The second release's Python API, result and feature file, as that release gave them."""

import inspect
import json
from enum import Enum
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import rrcal as api
from protocol.codec import decode_stream
from tests.support.footage import CIF, footage, impaired
from tests.support.released import lost
from tests.support.sounds import hiss

STORED = Path(__file__).parent / "stored"
# What `rrcal extract` made of write_with_sound(footage(CIF, FRAMES), stereo()).
FEATURES = STORED / "features-v1-sound-spots.rrf"
FRAMES = 150
RATE = 48_000


def public_names():
    """An enum's values; or each argument's place if it has one, and whether it must be given."""

    def parts(thing):
        if inspect.isclass(thing) and issubclass(thing, Enum):
            return {member.name: member.value for member in thing}
        if inspect.isclass(thing) and issubclass(thing, Exception):
            return {}
        return {
            each.name: {"place": None if each.kind is each.KEYWORD_ONLY else n, "required": each.default is each.empty}
            for n, each in enumerate(inspect.signature(thing).parameters.values())
        }

    return {name: parts(getattr(api, name)) for name in api.__all__}


def stereo():
    return np.stack([hiss(RATE, channel)[: int(FRAMES / CIF.rate * RATE)] for channel in (0, 1)])


def write_with_sound(path, pictures, sound):
    with av.open(str(path), "w") as output:
        video = output.add_stream("rawvideo", CIF.rate, width=CIF.width, height=CIF.height, pix_fmt="yuv420p")
        audio = output.add_stream("pcm_f32le", RATE, layout="stereo")
        step = int(RATE / CIF.rate)
        for index, picture in enumerate(pictures):
            planes = np.concatenate([plane.ravel() for plane in (picture.y, picture.cb, picture.cr)])
            frame = av.VideoFrame.from_ndarray(planes.reshape(-1, CIF.width), "yuv420p")
            frame.pts, frame.time_base = index, 1 / CIF.rate
            block = av.AudioFrame.from_ndarray(sound[:, index * step : (index + 1) * step].copy(), "fltp", "stereo")
            block.pts, block.time_base, block.sample_rate = index * step, Fraction(1, RATE), RATE
            output.mux([*video.encode(frame), *audio.encode(block)])
    return path


def test_every_released_name_argument_and_enum_value_is_still_there():
    assert lost(json.loads((STORED / "python-api-v2.json").read_text()), public_names()) == []


def test_a_files_result_still_has_every_released_field():
    released = json.loads((STORED / "file-result-v2.json").read_text())
    assert lost(released, api.FileResult.model_json_schema(mode="serialization")) == []


def test_a_stored_feature_file_still_gives_its_sound_and_psnr(tmp_path):
    batches = [message.batch for message, _ in decode_stream([FEATURES.read_bytes()])]
    assert any(batch.psnr_pixels is not None and batch.sound for batch in batches)

    lead, late_s, gain, noise = 6, 0.03, 0.9, 4
    pictures = impaired(footage(CIF, FRAMES)[lead:], shift=(2, -2), luma=(gain, 10))
    random = np.random.default_rng(1)
    for picture in pictures:
        picture.y[:] = (picture.y + random.normal(0, noise, picture.y.shape)).round().clip(0, 255)
    swapped = np.float32([[0.5], [-0.5]]) * stereo()[::-1, round((lead / CIF.rate - late_s) * RATE) :]
    result = api.calibrate(FEATURES, write_with_sound(tmp_path / "processed.nut", pictures, swapped))

    assert result.delay.frames == -lead
    assert (result.geometry.shift_x, result.geometry.shift_y) == pytest.approx((2, -2), abs=0.1)
    assert result.levels.y.gain == pytest.approx(gain, abs=0.01)
    assert result.quality.psnr_db == pytest.approx(20 * np.log10(255 * gain / noise), abs=1)
    assert (result.sound.lip_sync_ms, result.sound.gain_db) == pytest.approx((1000 * late_s, -6), abs=0.3)
    assert [(each.source, each.inverted) for each in result.sound.channels] == [(1, False), (0, True)]
