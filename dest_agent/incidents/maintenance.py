"""An agent's maintenance windows."""

from collections.abc import Sequence
from datetime import datetime

from dest_agent.incidents.windows import Ladders, WindowConfig, links_named


class Maintenance:
    def __init__(self, windows: Sequence[WindowConfig], ladders: Ladders) -> None:
        self.configure(windows, ladders)

    def configure(self, windows: Sequence[WindowConfig], ladders: Ladders) -> None:
        named = [(window, links_named(window.links, ladders)) for window in windows]
        self._of_link = {link: [window for window, links in named if link in links] for link in ladders}

    def covers(self, link: str, start: datetime, end: datetime) -> bool:
        """Whether all that time lies in the link's windows. Any thread may ask, and it never waits."""
        windows, reached = self._of_link.get(link, ()), start
        while ends := [span.end for each in windows for span in each.spans(reached, reached) if span.end > reached]:
            if (reached := max(ends)) >= end:
                return True
        return False
