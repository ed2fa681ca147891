"""The rrcal command with two faults that a test cannot put on the whole machine.

While the file $HOBBLE.slow exists, taking a picture costs a tenth of a second. While $HOBBLE.step exists, the wall
clock is out by the seconds written in it.
"""

import os
import time
from pathlib import Path

from rrcal.cli import main

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as main does, but before numpy is loaded here


def hobble(slow, step):
    from video_io.live import LiveInput

    true_time, true_get = time.time, LiveInput.get

    def stepped_time():
        try:
            return true_time() + float(step.read_text())
        except (OSError, ValueError):
            return true_time()

    def slow_get(self, timeout_s):
        time.sleep(0.1 * slow.exists())
        return true_get(self, timeout_s)

    time.time, LiveInput.get = stepped_time, slow_get


if __name__ == "__main__":
    hobble(*(Path(f"{os.environ['HOBBLE']}.{fault}") for fault in ("slow", "step")))
    main()
