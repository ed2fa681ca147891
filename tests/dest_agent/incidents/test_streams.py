from core.results.lip_sync_limits import LipSyncLimits
from dest_agent.incidents.limits import with_default
from dest_agent.incidents.log import IncidentLog
from tests.support.hooks import observation


def test_a_second_language_that_is_late_leaves_the_limit_and_is_named():
    channels = [{"lip_sync_ms": 20}, {"stream": 1, "language": "spa", "lip_sync_ms": 220}]
    sound = {"status": "locked", "lip_sync_ms": 20, "channels": channels}
    log = IncidentLog("lab", with_default({}, LipSyncLimits()))
    news = [log.observe(observation(now_s, "locked", sound=sound)) for now_s in range(5)]
    (event,) = news[-1].latest.values()
    assert event.message == "Lip-sync in sound stream 2 (spa) is 220 ms, over its limit of 60 ms."
