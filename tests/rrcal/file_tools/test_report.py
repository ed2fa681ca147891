import base64
import re
import shutil
from html.parser import HTMLParser

import cv2
import numpy as np

from core.results.reading import Series
from rrcal.file_tools.report.plots import MAX_POINTS, Plotted, chart
from tests.support.footage import QCIF
from tests.support.sounds import clip


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.charts, self.links, self.text = set(), {}, [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "svg":
            self.charts.append(attributes["aria-label"])
        if tag == "img":
            jpeg = np.frombuffer(base64.b64decode(attributes["src"].split(",")[1]), np.uint8)
            self.pictures[attributes["alt"].split(":")[0]] = cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)

    def handle_data(self, data):
        self.text += data


def assert_whole(page):
    assert {"Each frame's delay", "Y"} < set(page.charts)
    assert "Correlation" in page.text
    assert page.pictures["Difference after"].std() < page.pictures["Difference before"].std() / 3
    assert all(link.startswith("data:") for link in page.links)


def test_frames_report_is_whole_and_keeps_names_as_text(rrcal, link, tmp_path):
    processed = shutil.copy(link.processed, tmp_path / "<script>é&.mkv")
    assert rrcal("frames", link.source, processed, "--report", tmp_path / "r.html").code == 0
    page = Page(tmp_path / "r.html")
    assert_whole(page)
    assert "script" not in page.tags
    assert "<script>é&.mkv against source.y4m" in page.text


def test_calibration_report_takes_several_pairs_of_any_outcome(rrcal, link, tmp_path):
    features = tmp_path / "source.rrf"
    rrcal("extract", link.source, "-o", features)
    pairs = *link.files, features, link.processed, link.source, link.unrelated
    rrcal("calibrate", *pairs, "--report", tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert_whole(page)
    assert page.charts.count("Each frame's delay") == 2
    assert all(words in page.text for words in ("Median of 3 pairs", "is a feature file", "mismatch (precise"))


def test_the_table_and_the_report_give_the_sound(rrcal, tmp_path):
    pair = [clip(tmp_path / f"{late_s}.mov", ("pcm_s16le", 8000, 1), late_s=late_s, format=QCIF) for late_s in (0, 0.1)]
    table = rrcal("calibrate", *pair, "--report", tmp_path / "r.html").out
    for text in (table, Page(tmp_path / "r.html").text):
        assert re.search(r"lip-sync *\+100\.0 ms \(sound late\)", text)
        assert "from source channel 0, +0.0 dB" in text


def test_search_report_shows_each_scene(rrcal, link, tmp_path):
    rrcal("calibrate", *link.files, "--method", "search", "--report", tmp_path / "r.html")
    assert Page(tmp_path / "r.html").charts == ["field variance", "Y", "Each scene's delay"]


def test_a_report_is_not_overwritten_unasked(rrcal, link, tmp_path):
    (tmp_path / "r.html").write_text("mine")
    assert rrcal("frames", *link.files, "--report", tmp_path / "r.html").code == 2
    assert (tmp_path / "r.html").read_text() == "mine"


def test_a_long_curve_is_thinned_but_keeps_its_dip_and_its_gap():
    y = np.ones(100_000)
    y[54_321], y[70_000:70_010] = 0, np.nan
    steps = re.search(r'class="line" d="([^"]*)"', chart("", "", "", [Plotted("", Series(np.arange(len(y)), y))]))[1]
    heights = re.findall(r"[ML][\d.]+ ([\d.]+)", steps)
    assert (len(set(heights)), steps.count("M")) == (2, 2)
    assert len(heights) <= MAX_POINTS
