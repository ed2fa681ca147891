"""Choices that the lab's commands offer. Free of heavy imports."""

from enum import StrEnum

GENERATED = "generated"  # as an input: the built-in programme


class Codec(StrEnum):
    H264 = "h264"
    MPEG2 = "mpeg2"
