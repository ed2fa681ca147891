"""The floor for every file command: decode the named videos as rrcal does, and do nothing with the frames."""

import sys

import av

for name in sys.argv[1:]:
    with av.open(name) as container:
        container.streams.video[0].thread_type = "AUTO"
        for _ in container.decode(video=0):
            pass
