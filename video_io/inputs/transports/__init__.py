"""How the bytes of a live input reach the demuxer."""
