import subprocess
import sys

import pytest

from tests.support.agents import ROOT

LEFT_OPEN = """
import atexit, threading
atexit.register(lambda: print([thread.name for thread in threading.enumerate()]))  # the first in is the last out

from rrcal.lab.programme import programme
from tests.support.sounds import SMALL
from video_io.live.playback import Playback

playback = Playback(programme(SMALL), "endless")
playback.start()
assert playback.get(30)
"""


@pytest.mark.system
def test_an_input_that_is_left_open_stops_making_pictures_before_the_interpreter_shuts_down():
    ended = subprocess.run([sys.executable, "-c", LEFT_OPEN], cwd=ROOT, capture_output=True, text=True, check=True)
    assert ended.stdout == "['MainThread']\n"
