"""The details' field, against its stored vectors and the words of docs/reference/protocol.md."""

import json
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import msgpack
import numpy as np
import pytest

from core.features.details import PROBES, FrameDetails, detail_places, take_details
from core.media.picture import Picture, VideoFormat
from protocol.codec import decode, encode
from tests.protocol.vectors import message_of, stored

VECTORS = json.loads((Path(__file__).parent / "stored" / "vectors-v1-details.json").read_text())
MESSAGE = VECTORS["message"]
(RELEASED,) = (each for each in stored("messages") if each["name"] == MESSAGE["features_as_in"])
WORD = 2**32


def with_details(details):
    plain = message_of(RELEASED)
    return encode(replace(plain, batch=replace(plain.batch, details=details)))


def test_the_stored_message_is_read_and_written_exactly():
    frames = [(f["frame"], f["motion"], np.int8(f["choices"]), np.int8(f["codes"])) for f in MESSAGE["details"]]
    assert with_details(tuple(FrameDetails(*each) for each in frames)).hex() == MESSAGE["hex"]
    read = decode(bytes.fromhex(MESSAGE["hex"]))[0].batch.details
    assert [{name: np.asarray(value).tolist() for name, value in vars(f).items()} for f in read] == MESSAGE["details"]


def test_a_source_with_no_room_is_told_from_an_older_one():
    assert decode(with_details(()))[0].batch.details == ()
    assert decode(bytes.fromhex(RELEASED["hex"]))[0].batch.details is None


def test_details_that_cannot_be_read_cost_nothing_else():
    *fields, details = msgpack.unpackb(bytes.fromhex(MESSAGE["hex"]))
    for broken in (details[:-1], details + b"\0", b"\xff" + details[1:], b"\0" * len(details), "words", 7):
        assert encode(decode(msgpack.packb([*fields, broken]))[0]).hex() == RELEASED["hex"]


def mix(x):
    x = (x ^ x >> 16) * 0x85EBCA6B % WORD
    x = (x ^ x >> 13) * 0xC2B2AE35 % WORD
    return x ^ x >> 16


def specified_place(width, height, index, probe, choice):
    draw = mix((mix(index % WORD) + (64 * probe + choice + 1) * 0x9E3779B9) % WORD)
    fine = PROBES[probe].scale < (2 if max(width, height) <= 2048 else 3)
    n = draw % 512 + 1 if fine else draw >> 8
    top, left = (max(side // 10 if fine or PROBES[probe].central else 0, 18) for side in (height, width))
    row, column = n * 0x91E10DA5 % WORD * (height - 2 * top) >> 32, n * 0xC13FA9A9 % WORD * (width - 2 * left) >> 32
    return [top + row, left + column]


@pytest.mark.parametrize("vector", VECTORS["places"], ids=lambda vector: str(vector["width"]))
def test_the_places_are_the_stored_ones_and_follow_the_specification(vector):
    size, index = (vector["width"], vector["height"]), vector["index"]
    places = detail_places(VideoFormat(*size, Fraction(25)), index, np.arange(len(PROBES)), np.array(vector["choices"]))
    assert np.transpose(places[:2]).tolist() == vector["places"]
    assert [specified_place(*size, index, *each) for each in enumerate(vector["choices"])] == vector["places"]


def specified_kernel(scale, order):
    reach, sigma = (2, 4, 9, 18)[scale], 0.7 * 2**scale
    x = np.arange(-reach, reach + 1)
    bell = np.exp(-(x**2) / (2 * sigma**2))
    kernel = (bell, x * bell, (np.average(x**2, weights=bell) - x**2) * bell)[order]
    return kernel / kernel[kernel > 0].sum()


def test_each_code_is_of_the_strongest_candidate_under_the_specified_kernels():
    luma = np.random.default_rng(1).integers(16, 236, (90, 120), np.uint8)
    taken = take_details(Picture(luma, None, None, 0, 0, VideoFormat(120, 90, Fraction(25))), luma - 3, 0, 77)
    assert taken.motion == pytest.approx(3, abs=0.01)
    for number, probe in enumerate(PROBES):
        kernel = np.outer(specified_kernel(probe.scale, probe.down), specified_kernel(probe.scale, probe.across))
        places = (specified_place(120, 90, 77, number, choice) for choice in range(2**probe.choice_bits))
        reach = len(kernel) // 2
        details = [np.sum(kernel * luma[y - reach : y + reach + 1, x - reach : x + reach + 1]) for y, x in places]
        assert details[taken.choices[number]] == max(details, key=abs)
        assert taken.codes[number] == round(22 * math.asinh(max(details, key=abs) / 0.8))
