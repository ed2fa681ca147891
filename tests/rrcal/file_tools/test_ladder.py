import re
import resource
from collections import Counter

import av
import numpy as np
import pytest

from core.media.picture import Picture
from rrcal.file_tools.report.plots import RatePoint, score_by_rate
from rrcal.spooled_source import SpooledSource
from tests.support.footage import QCIF, Coding, footage, h264, read, retimed, write
from video_io.files.reader import VideoFile

FRAMES = 45


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    folder, pictures = tmp_path_factory.mktemp("ladder"), footage(QCIF, 125)[20 : 20 + FRAMES]
    return (
        write(folder / "source.mkv", retimed(pictures), Coding("ffv1", {}, "yuv420p10le")),
        write(folder / "<b>high.mp4", retimed(pictures), h264(18)),
        write(folder / "low.mp4", retimed(pictures[4:]), h264(30), width=128, height=96),
    )


@pytest.mark.slow
def test_each_file_scores_as_it_does_alone_and_the_source_is_decoded_once(rrcal, ladder, monkeypatch):
    source, *files = ladder
    alone = [rrcal("align", source, each, "--no-write", "--vmaf", "--json").json for each in files]
    passes, real = Counter(), VideoFile._read

    def counted(video, **how):
        passes[video._name] += 1
        return real(video, **how)

    monkeypatch.setattr(VideoFile, "_read", counted)
    pairs = rrcal("align", *ladder, "--no-write", "--vmaf", "--json").json["pairs"]
    assert passes["source.mkv"] == 1
    assert [pair["result"] for pair in pairs] == alone
    for path, found in zip(files, alone, strict=True):
        with av.open(path) as container:
            sizes = [packet.size for packet in container.demux(video=0) if packet.size]
        assert found["bits_per_second"] == pytest.approx(8 * np.mean(sizes) * 30, rel=0.001)


@pytest.mark.slow
def test_a_file_that_does_not_belong_costs_the_others_nothing(rrcal, ladder, link, tmp_path):
    folder, limit = tmp_path / "pairs", ("--limit", "vmaf=90..")
    ran = rrcal("align", *ladder, link.unrelated, "-o", folder, "--report", folder / "r.html", *limit)
    assert ran.code == 1
    assert re.search(
        r"1  <b>high\.mp4 .* 176x144 .* passed\n 2  low\.mp4 .* FAILED\n 3  unrelated\.y4m +mismatch", ran.out
    )
    assert sorted(each.name for each in folder.iterdir()) == ["1-<b>high", "2-low", "r.html"]
    assert len(read(folder / "2-low" / "processed.mkv")) == FRAMES - 4
    page = (folder / "r.html").read_text()
    assert ('aria-label="VMAF against bit rate"' in page, "<b>" in page) == (True, False)
    shown = re.findall(r'alt="Source frame (\d+)".*?alt="Processed frame (\d+)"', page)
    assert [int(source) - int(processed) for source, processed in shown] == [0, 0, 0, 4, 4, 4]


def test_a_fault_of_the_last_file_is_told_before_anything_is_written(rrcal, ladder, tmp_path):
    ran = rrcal("align", *ladder, "absent.mp4", "-o", tmp_path)
    assert (ran.code, "absent.mp4" in ran.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("room_bytes", [resource.RLIM_INFINITY, 500_000])
def test_a_spooled_source_gives_the_files_own_pictures_even_on_a_full_disk(ladder, room_bytes):
    def same(one: Picture, other: Picture):
        facts = [(each.index, each.time_s, each.format, each.quantisation) for each in (one, other)]
        return facts[0] == facts[1] and all(map(np.array_equal, one.planes, other.planes))

    limits, video = resource.getrlimit(resource.RLIMIT_FSIZE), VideoFile(ladder[0])
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        with SpooledSource(ladder[0], None) as spooled:
            passes = list(spooled), list(spooled.as_stored())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    for ours, true in zip(passes, (video, video.as_stored()), strict=True):
        assert [same(*each) for each in zip(ours, true, strict=True)] == [True] * FRAMES
    assert [each.code for each in spooled.warnings] == ["source_read_again"] * (room_bytes > 0)


def test_the_line_of_a_rate_plot_passes_over_a_file_that_another_beats():
    plot = score_by_rate(
        "vmaf", [RatePoint(n, "", *each) for n, each in enumerate([(100, 50), (10_000, 90), (1000, 40)])]
    )
    places = re.findall(r'cx="([\d.]+)" cy="([\d.]+)"', plot)
    assert re.findall(r"[ML]([\d.]+) ([\d.]+)", re.search(r'class="line" d="([^"]*)"', plot)[1]) == places[:2]
    assert float(places[2][0]) == pytest.approx((float(places[0][0]) + float(places[1][0])) / 2, abs=0.1)
