"""Choices that users make by name. Free of heavy imports, so that the command line starts fast."""

from enum import StrEnum

GENERATED = "generated"  # as an input: the built-in programme


class Method(StrEnum):
    PRECISE = "precise"
    STANDARD = "standard"
    CASCADE = "cascade"
    SEARCH = "search"


class Scan(StrEnum):
    PROGRESSIVE = "progressive"
    TOP_FIRST = "tff"
    BOTTOM_FIRST = "bff"


class Matrix(StrEnum):
    UNKNOWN = "unknown"
    BT601 = "bt601"
    BT709 = "bt709"
    BT2020 = "bt2020"


class Causality(StrEnum):
    BEST_PATH = "best-path"
    PAPER = "paper"
    NONE = "none"


class Deinterlacer(StrEnum):
    """By FFmpeg's names."""

    BWDIF = "bwdif"
    YADIF = "yadif"
    W3FDIF = "w3fdif"


class Codec(StrEnum):
    H264 = "h264"
    MPEG2 = "mpeg2"
