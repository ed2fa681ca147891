"""For Prometheus, a count of the incidents that were a link's own and unplanned, as is known once each is over."""

from collections import Counter

from dest_agent.incidents.log import News

STEP_SHOWN_S = 300.0


class AlarmTally:
    """One thread adds, and any may read."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.largest_step_ms = 0.0  # of the delay, of late
        self._counted: set[str] = set()
        self._steps: list[tuple[float, float]] = []

    def add(self, news: News) -> None:
        self._counted &= {event.id for event in news.recent}
        for event in news.recent:
            if not event.open and event.id in news.alarming and event.id not in self._counted:
                self._counted.add(event.id)
                self.counts[event.kind] += 1
                self._steps += [(news.now_s, event.step_ms)] if event.step_ms else []
        self._steps = [step for step in self._steps if news.now_s - step[0] < STEP_SHOWN_S]
        self.largest_step_ms = max((step_ms for _, step_ms in self._steps), key=abs, default=0.0)
