"""The rrcal command with two faults that a test cannot put on the whole machine.

While the file $HOBBLE.slow exists, taking a picture costs a tenth of a second. While $HOBBLE.step exists, the wall
clock is out by the seconds written in it. Both reach the processes of a destination agent's links too.
"""

import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

from rrcal.cli.runtime import loading_modules

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as main does, but before numpy is loaded here
os.environ["OPENCV_FOR_THREADS_NUM"] = "1"

FORK_SERVER = "dest_agent.workers.fork_server"


def hobble(slow, step):
    with loading_modules():  # as the commands do, so that an agent starts no slower here
        from video_io.live.input import LiveInput

    true_time, true_note = time.time, LiveInput._note_taken

    def stepped_time():
        try:
            return true_time() + float(step.read_text())
        except (OSError, ValueError):
            return true_time()

    def slow_note(self, arrival):
        time.sleep(0.1 * slow.exists())
        true_note(self, arrival)

    time.time, LiveInput._note_taken = stepped_time, slow_note


class HobblingPopen(subprocess.Popen):
    def __init__(self, command, *arguments, **options):
        if FORK_SERVER in command:
            command = [command[0], "-P", __file__, *command[command.index(FORK_SERVER) :]]
        super().__init__(command, *arguments, **options)


if __name__ == "__main__":
    hobble(*(Path(f"{os.environ['HOBBLE']}.{fault}") for fault in ("slow", "step")))
    subprocess.Popen = HobblingPopen
    runpy.run_module(sys.argv.pop(1) if sys.argv[1] == FORK_SERVER else "rrcal", run_name="__main__")
