import pytest

from core.results.result import Status
from dest_agent.workers.resting import RestPolicy


def policy_after(status=Status.LOCKED, cores=0.1):
    policy = RestPolicy()
    for second in range(5):
        policy.note_features(second)
        policy.note_update(status, second, second * cores)
    return policy


@pytest.mark.parametrize(
    ("status", "cores", "rests"),
    [(Status.LOCKED, 0.1, True), (Status.LOCKED, 0.6, False), (Status.ACQUIRING, 0.1, False)],
)
def test_only_a_light_link_whose_video_flows_rests(status, cores, rests):
    assert policy_after(status, cores).allows(4.5) is rests


def test_a_link_is_awake_before_missing_features_must_be_told():
    assert not policy_after().allows(5.6)


def test_a_link_that_fell_behind_stays_awake_for_a_while():
    policy = policy_after()
    policy.stay_awake(4.2)
    assert not policy.allows(4.5)
    policy.note_features(15)
    assert policy.allows(15.5)
