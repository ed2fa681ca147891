"""A link's faults, and how they change with time. Free of heavy imports."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

from core.errors import InputError
from video_io.inputs.options import parse_rate, parse_size

MAX_DELAY_S = 300.0
MAX_LIP_SYNC_S = 10.0
MAX_TIME_S = 1e7
DEFAULT_DELAY_S = 0.2


@dataclass(frozen=True)
class Faults:
    """Each field but the last three is named as its flag."""

    delay: float = DEFAULT_DELAY_S
    shift: tuple[float, float] = (0.0, 0.0)
    scale: tuple[float, float] = (1.0, 1.0)
    gain: float = 1.0
    offset: float = 0.0
    output_size: tuple[int, int] | None = None
    output_rate: Fraction | None = None
    speed: float = 1.0
    pulldown: bool = False
    lip_sync: float = 0.0
    sound_gain: float = 0.0
    swap_channels: bool = False
    muted_until_s: float = 0.0
    frozen_until_s: float = 0.0
    black_until_s: float = 0.0


def _number(least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            number = float(Fraction(text)) if "/" in text else float(text)
        except (ValueError, ZeroDivisionError, OverflowError):
            number = math.nan
        if not least <= number <= most:
            raise InputError(f"{text!r} is not a number from {least:g} to {most:g}.")
        return number

    return parse


def _pair(least: float, most: float) -> Callable[[str], tuple[float, float]]:
    def parse(text: str) -> tuple[float, float]:
        x, comma, y = text.partition(",")
        return _number(least, most)(x), _number(least, most)(y if comma else x)

    return parse


def _switch(text: str) -> bool:
    if text not in ("on", "off"):
        raise InputError(f"{text!r} is neither on nor off.")
    return text == "on"


def _switch_or_length(text: str) -> float:
    try:
        return {"on": math.inf, "off": 0.0}[text] if text in ("on", "off") else _number(0, MAX_TIME_S)(text)
    except InputError:
        raise InputError(f"{text!r} is not on, off or a number of seconds.") from None


PARSERS: dict[str, Callable[[str], Any]] = {
    "delay": _number(0, MAX_DELAY_S),
    "shift": _pair(-1000, 1000),
    "scale": _pair(0.25, 4),
    "gain": _number(0, 4),
    "offset": _number(-255, 255),
    "output-size": parse_size,
    "output-rate": parse_rate,
    "speed": _number(0.8, 1.25),
    "pulldown": _switch,
    "lip-sync": _number(-MAX_LIP_SYNC_S, MAX_LIP_SYNC_S),
    "sound-gain": _number(-90, 20),
    "swap-channels": _switch,
    "mute": _switch_or_length,
    "black": _number(0, MAX_TIME_S),
    "freeze": _number(0, MAX_TIME_S),
    "skip": _number(0, MAX_DELAY_S),
}


def _changed(faults: Faults, name: str, text: str, time_s: float) -> Faults:
    if name not in PARSERS:
        raise InputError(f"A link has no fault named {name!r}. It has: {', '.join(PARSERS)}.")
    try:
        value = PARSERS[name](text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if name == "freeze":
        return replace(faults, frozen_until_s=time_s + value)
    if name == "black":
        return replace(faults, black_until_s=time_s + value)
    if name == "mute":
        return replace(faults, muted_until_s=time_s + value)
    if name == "skip":
        if value > faults.delay:
            raise InputError(f"A skip comes out of the delay, which at {time_s:g} s is only {faults.delay:g} s.")
        return replace(faults, delay=faults.delay - value)
    return replace(faults, **{name.replace("-", "_"): value})


class Schedule:
    """Changes are written SECONDS:FAULT=VALUE, with time counted from the first frame that the link receives."""

    def __init__(self, start: Mapping[str, str], changes: Iterable[str] = (), repeat_s: float | None = None) -> None:
        self.steps = [(0.0, Faults())]
        timed = [*((0.0, name, text) for name, text in start.items()), *map(_split, changes)]
        for time_s, name, text in sorted(timed, key=lambda change: change[0]):
            self.steps.append((time_s, _changed(self.steps[-1][1], name, text, time_s)))
        if any(faults.pulldown and faults.output_rate for _, faults in self.steps):
            raise InputError("Pulldown sets the output's rate, so it cannot be given with output-rate.")
        for time_s, faults in dict(self.steps).items():  # of several changes at one time, what they add up to
            if faults.delay + faults.lip_sync < -1e-9:
                raise InputError(
                    f"Sound cannot leave before it comes: at {time_s:g} s, a lip-sync of {faults.lip_sync:g} s "
                    f"needs a delay of {-faults.lip_sync:g} s or more."
                )
        if repeat_s is not None and not self.steps[-1][0] < repeat_s <= MAX_TIME_S:
            raise InputError(f"--repeat must be later than the last change, which is at {self.steps[-1][0]:g} s.")
        self._repeat_s = repeat_s or math.inf

    def faults_at(self, time_s: float) -> Faults:
        return next(faults for start_s, faults in reversed(self.steps) if start_s <= self._in_cycle(time_s))

    def frozen_at(self, time_s: float) -> bool:
        return self._in_cycle(time_s) < self.faults_at(time_s).frozen_until_s

    def black_at(self, time_s: float) -> bool:
        return self._in_cycle(time_s) < self.faults_at(time_s).black_until_s

    def muted_at(self, time_s: float) -> bool:
        return self._in_cycle(time_s) < self.faults_at(time_s).muted_until_s

    def drift_at(self, time_s: float) -> float:
        """What the speed has added to the delay, in seconds. A fast link slows to 1 when its delay runs short."""
        now_s, drift_s = self._in_cycle(time_s), 0.0
        for (start_s, faults), (end_s, _) in pairwise([*self.steps, (math.inf, Faults())]):
            if start_s <= now_s:
                drift_s += (min(end_s, now_s) - start_s) * (1 / faults.speed - 1)
                drift_s = min(max(drift_s, min(DEFAULT_DELAY_S - faults.delay, 0)), MAX_DELAY_S - faults.delay)
        return drift_s

    def _in_cycle(self, time_s: float) -> float:
        return (time_s + 1e-6) % self._repeat_s  # so that a frame at the very time of a change has it


def _split(change: str) -> tuple[float, str, str]:
    when, colon, rest = change.partition(":")
    name, equals, text = rest.partition("=")
    if not (colon and equals):
        raise InputError(f"A change is SECONDS:FAULT=VALUE, such as 20:delay=0.7, not {change!r}.")
    return _number(0, MAX_TIME_S)(when), name, text
