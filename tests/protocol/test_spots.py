"""The spots' field, against its stored vectors and the words of docs/reference/protocol.md."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import msgpack
import numpy as np
import pytest

from core.choices import Scan
from core.features.psnr_pixels import psnr_pixel_numbers, psnr_pixel_places
from core.media.picture import VideoFormat
from protocol.codec import decode, encode
from tests.protocol.vectors import message_of, stored

VECTORS = json.loads((Path(__file__).parent / "stored" / "vectors-v1-spots.json").read_text())
MESSAGE = VECTORS["message"]
(RELEASED,) = (each for each in stored("messages") if each["name"] == MESSAGE["features_as_in"])


def test_the_stored_message_is_read_and_written_exactly():
    plain = message_of(RELEASED)
    assert (
        encode(replace(plain, batch=replace(plain.batch, psnr_pixels=np.uint8(MESSAGE["spots"])))).hex()
        == MESSAGE["hex"]
    )
    assert decode(bytes.fromhex(MESSAGE["hex"]))[0].batch.psnr_pixels.tolist() == MESSAGE["spots"]


def test_spots_that_cannot_be_read_cost_nothing_else():
    *fields, spots = msgpack.unpackb(bytes.fromhex(MESSAGE["hex"]))
    for broken in (b"", spots[:-1], spots * 31, "words", 7):
        assert encode(decode(msgpack.packb([*fields, broken]))[0]).hex() == RELEASED["hex"]


@pytest.mark.parametrize("vector", VECTORS["places"], ids=lambda vector: str(vector["width"]))
def test_the_places_are_the_stored_ones_and_follow_the_specification(vector):
    video = VideoFormat(vector["width"], vector["height"], Fraction(25), Scan(vector["scan"]))
    numbers = psnr_pixel_numbers(vector["index"], 20)
    assert [each[numbers].tolist() for each in psnr_pixel_places(video)] == [vector["rows"], vector["columns"]]
    lines = range(1, video.height, 2) if vector["scan"] == "bff" else range(video.height)
    specified = [(vector["index"] * 61 + j) % 8192 + 1 for j in range(20)]
    assert [lines[n * 0x91E10DA5 % 2**32 * len(lines) >> 32] for n in specified] == vector["rows"]
    assert [n * 0xC13FA9A9 % 2**32 * video.width >> 32 for n in specified] == vector["columns"]
