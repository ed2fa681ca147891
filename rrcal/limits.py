"""A file's figures against the user's limits, which are written as the destination agent's are."""

from collections.abc import Iterable, Mapping, Sequence

from pydantic import Field, ValidationError

from core.errors import InputError
from core.results.result import Frozen, Result
from dest_agent.incidents.limits import Figure, Limit, limits_from_flags
from rrcal.tables import reason_for

FileLimits = Mapping[str, Limit]  # by the figure's name

FIGURES = tuple(str(figure) for figure in Figure if not figure.of_hop)
OF_SOUND = tuple(name for name in FIGURES if Figure(name).group in ("sound", "loudness"))
FAILED = "limit FAILED"


class LimitCheck(Frozen):
    figure: str
    min: float | None
    max: float | None
    value: float | None = Field(description="Null where it was not measured, which does not pass.")
    passed: bool
    message: str


def parse_limits(flags: Iterable[str], figures: Sequence[str] = FIGURES) -> FileLimits:
    limits = {}
    for figure, bounds in limits_from_flags(flags).items():
        if figure not in figures:
            raise InputError(f"--limit: there is no figure {figure!r}. Choose from {', '.join(figures)}.")
        try:
            limits[figure] = Limit.model_validate(bounds)
        except ValidationError as error:
            raise InputError(f"--limit: {figure}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return limits


def check_result(figure: str, limit: Limit, result: Result) -> LimitCheck:
    value, where = limit.judged(Figure(figure), result)
    why = reason_for(result, Figure(figure).metric.path)
    if why is None and result.sound and figure in OF_SOUND:
        why = f"the sound's status is {result.sound.status}"
    return check_value(figure, limit, value, why, where)


def check_value(figure: str, limit: Limit, value: float | None, why: str | None = None, where: str = "") -> LimitCheck:
    """`why` is the reason for a value of None."""
    passed = value is not None and limit.holds(value)
    bounds = {"at least": limit.min, "at most": limit.max}
    span = " and ".join(f"{side} {bound:.10g}" for side, bound in bounds.items() if bound is not None)
    if value is None:
        words = f"{figure} was not measured" + (f": {why[0].lower()}{why[1:].rstrip('.')}" if why else "")
    else:
        words = f"{figure}{where} is {value:z.10g}, and must be {span}"
    return LimitCheck(figure=figure, min=limit.min, max=limit.max, value=value, passed=passed, message=f"{words}.")


def limit_rows(checks: Iterable[LimitCheck]) -> list[tuple[str, str]]:
    return [("limit passed" if check.passed else FAILED, check.message) for check in checks]
