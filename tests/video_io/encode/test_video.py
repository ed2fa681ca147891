import numpy as np
import pytest

from core.errors import InputError
from tests.support.footage import NTSC, QCIF, footage, read, write


@pytest.mark.parametrize("name", ["a.mkv", "a: 5%d.avi", "a.y4m"])
def test_it_is_lossless_by_default_and_keeps_the_format(name, tmp_path):
    pictures = footage(NTSC, 2)
    for got, original in zip(read(write(tmp_path / name, pictures)), pictures, strict=True):
        assert (got.format, got.time_s) == (NTSC, original.time_s)
        assert all(np.array_equal(getattr(got, plane), getattr(original, plane)) for plane in ("y", "cb", "cr"))


@pytest.mark.parametrize(
    ("name", "words"), [("no folder/a.mkv", "No such file"), ("a.unknown", "format"), ("a.webm", "ffv1")]
)
def test_a_failure_names_its_cause(name, words, tmp_path):
    with pytest.raises(InputError, match=f"cannot be written.*{words}"):
        write(tmp_path / name, footage(QCIF, 2))


def test_a_full_disk_is_named():
    with pytest.raises(InputError, match="No space left"):
        write("/dev/full", footage(QCIF, 30), muxer="matroska")
