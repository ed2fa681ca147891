from core.precise.state import Finding, LockState, State
from core.results import notices


def after(*findings):
    lock = LockState()
    for finding in findings:
        lock.note(finding, notices.PERIODIC if finding in (Finding.REFUSAL, Finding.RIVAL) else None)
    return lock.state, lock.has_lag, lock.refusal


def test_a_lost_link_keeps_its_lag_through_failed_searches():
    assert after(Finding.LOCK, Finding.UNMATCHED, Finding.NOTHING) == (State.LOST, True, None)
    assert after(Finding.LOCK, Finding.UNMATCHED, Finding.REFUSAL, Finding.MATCHED) == (State.FOLLOWING, True, None)


def test_a_rival_takes_the_lag_away_until_a_search_finds_one_alone():
    assert after(Finding.LOCK, Finding.RIVAL) == (State.REFUSED, False, notices.PERIODIC)
    assert after(Finding.LOCK, Finding.RIVAL, Finding.LOCK) == (State.FOLLOWING, True, None)
