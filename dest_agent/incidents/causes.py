"""Which incident follows from which: at one link, and from one point of a chain to the next."""

import math
from collections.abc import Iterable

from core.results.result import BREAKS, EventKind
from dest_agent.incidents.limits import Figure
from dest_agent.incidents.log import Subject
from dest_agent.incidents.point import Known
from dest_agent.models import GapKind, SourceKind, StateKind

LOSSES = (*BREAKS, GapKind.NO_VIDEO)
OF_THE_SOURCE = (*SourceKind, GapKind.NO_FEATURES)  # all links of one source have them alike

_JOLTS = (EventKind.SKIP, EventKind.DELAY_STEP, EventKind.LIP_SYNC_STEP)
_STUTTERS = (EventKind.FREEZE, EventKind.SKIP, EventKind.RATE_DROP)
_OUTAGE = (*BREAKS, *_JOLTS, EventKind.RATE_DROP, EventKind.DEGRADED, EventKind.SOUND_LOSS, StateKind.NO_SOUND)
_QUALITY = tuple(figure for figure in Figure if figure.group == "quality")
# What each brings with it at its own link. A cause stands before all that it brings.
AT_ONE_LINK: dict[Subject, tuple[Subject, ...]] = {
    SourceKind.NO_SOURCE_VIDEO: (GapKind.NO_FEATURES, GapKind.NO_VIDEO, StateKind.BOTH_LOST, *_OUTAGE),
    SourceKind.SOURCE_BLACK: (SourceKind.SOURCE_FROZEN, SourceKind.SOURCE_SILENT),
    StateKind.BOTH_LOST: LOSSES,
    GapKind.NO_VIDEO: _OUTAGE,
    EventKind.OTHER_CONTENT: (*_JOLTS, EventKind.SOUND_LOSS, StateKind.OTHER_SOUND, *_QUALITY),
    EventKind.DEGRADED: (*_JOLTS, EventKind.RATE_DROP, EventKind.LEVELS_CHANGE, *_QUALITY),
    EventKind.BLACK: (*_JOLTS, EventKind.SOUND_LOSS),
    EventKind.FREEZE: (*_JOLTS, EventKind.SOUND_LOSS),
    EventKind.RATE_DROP: _JOLTS,
    EventKind.SKIP: _JOLTS[1:],
    EventKind.DELAY_STEP: _JOLTS[2:],
    StateKind.NO_SOUND: (EventKind.SOUND_LOSS,),
}
# And what it may look like further down, besides itself. Anything else there is a second fault.
DOWNSTREAM: dict[Subject, tuple[Subject, ...]] = {
    SourceKind.NO_SOURCE_VIDEO: AT_ONE_LINK[SourceKind.NO_SOURCE_VIDEO],
    GapKind.NO_VIDEO: (StateKind.BOTH_LOST, *_OUTAGE),
    EventKind.OTHER_CONTENT: (StateKind.BOTH_LOST, EventKind.DEGRADED),
    EventKind.DEGRADED: (EventKind.OTHER_CONTENT, *_QUALITY),
    EventKind.BLACK: (StateKind.BOTH_LOST,),
    EventKind.FREEZE: (StateKind.BOTH_LOST, EventKind.RATE_DROP),
    EventKind.RATE_DROP: _STUTTERS,
    StateKind.NO_SOUND: (EventKind.SOUND_LOSS,),
    EventKind.SOUND_LOSS: (StateKind.NO_SOUND,),
}
BRIEF_S = 1.0  # a break this short is part of the other content or the damage that it lies in
EDGE_S = 1.5  # two points date the same pictures this nearly alike
STEP_EDGE_S = 3.0  # a step is dated by the last delay before it
STATE_EDGE_S = 6.0  # a state is dated by when it was found, which rests on seconds of video
QUALITY_EDGE_S = 13.0  # quality is of the last 10 s
RECOVERY_S = 10.0  # after an outage, each later hop must connect again and wait for a key frame
UNKNOWN_HOP_S = 30.0  # where either point has never had a delay
SAME_STEP_MS = 15.0


def at_its_link(effect: Known, others: Iterable[Known], swing_s: float) -> Known | None:
    def brings(cause: Known) -> bool:
        if cause.subject in (EventKind.OTHER_CONTENT, EventKind.DEGRADED) and effect.subject in BREAKS:
            return effect.lasted_s < BRIEF_S <= cause.lasted_s
        return effect.subject in AT_ONE_LINK.get(cause.subject, ())

    causes = (each for each in others if each.event.referenced and brings(each))
    return next((each for each in causes if _covers(each, effect, swing_s, apart=each.subject in OF_THE_SOURCE)), None)


def elsewhere(effect: Known, others: Iterable[Known], swing_s: float) -> list[Known]:
    """Those of another point that cover the same pictures of the source, and could look like this one."""
    if isinstance(effect.subject, Figure) and effect.subject.of_hop:
        return []
    return [
        each
        for each in others
        if each.event.referenced or not effect.event.referenced
        if effect.subject in (each.subject, *DOWNSTREAM.get(each.subject, ()))
        if _covers(each, effect, swing_s, apart=True)
    ]


def same_step(cause: Known, effect: Known, swing_s: float) -> bool:
    """False for a step in delay that has grown on the way, which is two faults at once."""
    before_ms, here_ms = cause.event.step_ms, effect.event.step_ms
    return before_ms is None or here_ms is None or abs(here_ms - before_ms) <= SAME_STEP_MS + 1000 * swing_s


def _covers(cause: Known, effect: Known, swing_s: float, *, apart: bool) -> bool:
    """One that begins sooner, or outlasts its cause, is a fault of its own. Points `apart` compare in source time."""
    edge_s = late_s = swing_s + max(_edge_s(effect.subject), min(_edge_s(cause.subject), STATE_EDGE_S))
    start_s = effect.began_s - cause.began_s
    if apart and cause.delay_s is not None and effect.delay_s is not None:
        start_s -= effect.delay_s - cause.delay_s
    elif apart:
        late_s += UNKNOWN_HOP_S
    if apart and cause.subject in (GapKind.NO_VIDEO, SourceKind.NO_SOURCE_VIDEO):
        late_s += RECOVERY_S
    return start_s >= -edge_s and start_s + effect.lasted_s <= (
        math.inf if cause.event.open else cause.lasted_s + late_s
    )


def _edge_s(subject: Subject) -> float:
    if subject in _QUALITY:
        return QUALITY_EDGE_S
    if isinstance(subject, Figure | StateKind) and subject is not StateKind.BOTH_LOST:
        return STATE_EDGE_S
    return EDGE_S if subject in (*BREAKS, EventKind.SKIP, EventKind.SOUND_LOSS) else STEP_EDGE_S
