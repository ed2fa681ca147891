"""Run as a script on Linux: becomes the command in its arguments, which the kernel kills when its parent ends."""

import ctypes
import os
import signal
import sys

PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    parent, *command = sys.argv[1:]
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() == int(parent):  # or it has ended already
        os.execv(command[0], command)
