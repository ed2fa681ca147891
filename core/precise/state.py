"""The states of the precise method, and every way from one to another."""

from enum import Enum, auto

from core.results.result import Notice


class State(Enum):
    SEARCHING = auto()  # no lag is known
    FOLLOWING = auto()  # the output matches the source near a known lag
    LOST = auto()  # it has stopped matching: that lag is still followed, and every other is searched
    REFUSED = auto()  # the last search found a match that cannot be trusted, and no lag is known


class Finding(Enum):
    LOCK = auto()  # a search found a lag
    NOTHING = auto()  # a search found no match
    REFUSAL = auto()  # a search found a match and a reason to doubt it
    MATCHED = auto()  # the newest output matches at the lag that is followed
    UNMATCHED = auto()  # it has not done so for a while
    RIVAL = auto()  # a second lag has come to fit as well as the one that is followed


TRANSITIONS = {
    (State.SEARCHING, Finding.LOCK): State.FOLLOWING,
    (State.SEARCHING, Finding.NOTHING): State.SEARCHING,
    (State.SEARCHING, Finding.REFUSAL): State.REFUSED,
    (State.REFUSED, Finding.LOCK): State.FOLLOWING,
    (State.REFUSED, Finding.NOTHING): State.SEARCHING,
    (State.REFUSED, Finding.REFUSAL): State.REFUSED,
    (State.FOLLOWING, Finding.MATCHED): State.FOLLOWING,
    (State.FOLLOWING, Finding.UNMATCHED): State.LOST,
    (State.FOLLOWING, Finding.RIVAL): State.REFUSED,
    (State.LOST, Finding.MATCHED): State.FOLLOWING,
    (State.LOST, Finding.UNMATCHED): State.LOST,
    (State.LOST, Finding.LOCK): State.FOLLOWING,
    (State.LOST, Finding.NOTHING): State.LOST,
    (State.LOST, Finding.REFUSAL): State.LOST,
    (State.LOST, Finding.RIVAL): State.REFUSED,
}


class LockState:
    def __init__(self) -> None:
        self.state = State.SEARCHING
        self.refusal: Notice | None = None  # why the last match that was found was not taken

    @property
    def has_lag(self) -> bool:
        return self.state in (State.FOLLOWING, State.LOST)

    def note(self, finding: Finding, refusal: Notice | None = None) -> None:
        self.state = TRANSITIONS[self.state, finding]
        if finding is not Finding.UNMATCHED:
            self.refusal = refusal
