"""Median filtering over scenes that passed through one system (TR-08-433b, sections 3.4 and 6)."""

from collections.abc import Sequence
from statistics import median, median_low

from core.results.result import Delay, Geometry, Level, Levels, Region, Result, Sound, SoundStatus, Status

DEAD_ZONE = 2  # thousandths of scale


def median_of(results: Sequence[Result]) -> Result:
    """The median of each figure, over the results that have it."""
    locked = [result for result in results if result.status is Status.LOCKED]
    levels = [result.levels for result in results if result.levels]
    rates = [result.feature_bits_per_second for result in results if result.feature_bits_per_second is not None]
    speeds = [result.speed for result in results if result.speed is not None]
    qualities = sorted((result.quality for result in results if result.quality), key=lambda each: each.psnr_db)
    return Result(
        status=Status.LOCKED if locked else results[-1].status,
        method=results[0].method,
        delay=_median_delay([result.delay for result in results if result.delay]),
        speed=median_low(speeds) if speeds else None,
        geometry=median_geometry([result.geometry for result in results if result.geometry]),
        levels=median_levels(levels),
        valid_region=_median_region([result.valid_region for result in results if result.valid_region]),
        quality=qualities[(len(qualities) - 1) // 2] if qualities else None,
        sound=_median_sound([result.sound for result in results if result.sound]),
        feature_bits_per_second=median_low(rates) if rates else None,
        warnings=tuple(dict.fromkeys(notice for result in locked or results for notice in result.warnings)),
    )


def median_geometry(geometries: Sequence[Geometry]) -> Geometry | None:
    """The lower median, so that whole pixels stay whole."""
    if not geometries:
        return None
    return Geometry(**{name: median_low(getattr(g, name) for g in geometries) for name in Geometry.model_fields})


def median_levels(levels: Sequence[Levels]) -> Levels | None:
    planes = {name: _median_level([getattr(each, name) for each in levels]) for name in Levels.model_fields}
    return Levels(**planes) if levels else None


def without_minor_scaling(geometry: Geometry) -> Geometry:
    """Scaling within 0.2 % is more likely an ambiguous registration than real."""
    scales = {"scale_x": geometry.scale_x, "scale_y": geometry.scale_y}
    minor = {name: 1.0 for name, scale in scales.items() if abs(1000 / scale - 1000) <= DEAD_ZONE + 1e-6}
    return geometry.model_copy(update=minor)


def _median_delay(delays: list[Delay]) -> Delay | None:
    return sorted(delays, key=lambda delay: delay.ms)[(len(delays) - 1) // 2] if delays else None


def _median_sound(sounds: list[Sound]) -> Sound | None:
    """The channels are those of the middle lip-sync, since a channel map has no median."""
    locked = [sound for sound in sounds if sound.status is SoundStatus.LOCKED]
    if not locked:
        return sounds[-1] if sounds else None
    timed = [sound for sound in locked if sound.lip_sync_ms is not None] or locked
    middle = sorted(timed, key=lambda sound: sound.lip_sync_ms or 0)[(len(timed) - 1) // 2]
    given = {
        name: [x for sound in locked if (x := getattr(sound, name)) is not None] for name in ("delay_ms", "gain_db")
    }
    return middle.model_copy(update={name: median_low(values) for name, values in given.items() if values})


def _median_level(levels: list[Level | None]) -> Level | None:
    fitted = [level for level in levels if level]
    if not fitted:
        return None
    return Level(gain=median(level.gain for level in fitted), offset=median(level.offset for level in fitted))


def _median_region(regions: list[Region]) -> Region | None:
    if not regions:
        return None
    return Region(**{name: median_low(getattr(r, name) for r in regions) for name in Region.model_fields})
