"""Refusing video that is outside the stated limits."""

from fractions import Fraction

from core.errors import InputError
from core.media.picture import MAX_RATE, MAX_SIDE, MIN_SIDE

MIN_RATE = 1


def check_size(width: int, height: int, subject: object) -> None:
    if min(width, height) < MIN_SIDE or max(width, height) > MAX_SIDE:
        raise InputError(f"{subject}: the picture is {width}x{height}; each side must be {MIN_SIDE} to {MAX_SIDE}.")


def check_rate(rate: Fraction, subject: object) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"{subject}: the frame rate is {float(rate):g}; it must be {MIN_RATE} to {MAX_RATE}.")
