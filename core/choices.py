"""Choices that users make by name. Free of heavy imports, so that the command line starts fast."""

from enum import StrEnum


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
