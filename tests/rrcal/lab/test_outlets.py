import os
import socket
from contextlib import closing

import pytest

from core.errors import InputError
from rrcal.lab.outlets import open_outlet
from tests.support.chain import free_port


def test_a_reader_that_stalls_is_dropped_and_the_other_is_still_served():
    address = ("127.0.0.1", free_port())
    with closing(open_outlet("tcp://{}:{}".format(*address))) as outlet:
        stalled, healthy = (socket.create_connection(address, 10).makefile("rb") for _ in range(2))
        for number in range(1000):
            outlet.send(chunk := bytes([number % 256]) * 30_000)
            assert healthy.read(len(chunk)) == chunk
        assert len(stalled.read()) < 1000 * 30_000  # it ends, though the outlet is still open


def test_a_named_pipe_may_have_no_reader_and_then_one_after_another(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with closing(open_outlet(str(tmp_path / "pipe"))) as outlet:
        for words in (b"first", b"second"):
            outlet.send(b"to nobody")
            reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
            outlet.send(words)
            assert os.read(reader, 99) == words
            os.close(reader)


def test_a_file_that_got_no_video_is_not_left_behind(tmp_path):
    open_outlet(str(tmp_path / "a.ts")).close()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("kept.ts", "File exists"),
        ("a.mp4", "must end in .ts"),
        ("rtmp://me:s3cret@127.0.0.1:1", r"not to rtmp://127\.0\.0\.1:1\.$"),
        ("tcp://127.0.0.1:port", "HOST:PORT"),
    ],
)
def test_a_bad_output_is_refused_and_nothing_is_overwritten(name, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.ts").write_text("precious")
    with pytest.raises(InputError, match=words):
        open_outlet(name)
    assert (tmp_path / "kept.ts").read_text() == "precious"
