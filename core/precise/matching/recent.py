"""A figure for each of the last so many seconds' rows."""

import numpy as np

from core.media.picture import Flags, Floats


class Recent:
    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self.times_s, self.values = np.zeros(0), np.zeros(0)

    def revise(self, times_s: Floats, values: Floats, use: Flags) -> None:
        """Windows overlap, so a window's rows replace all that an earlier one had for those times."""
        earlier = self.times_s < times_s[0]
        times_s, values = np.r_[self.times_s[earlier], times_s[use]], np.r_[self.values[earlier], values[use]]
        kept = times_s > times_s.max(initial=-np.inf) - self._keep_s
        self.times_s, self.values = times_s[kept], values[kept]
