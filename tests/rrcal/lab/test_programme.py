from dataclasses import replace
from itertools import islice

import cv2
import numpy as np

from core.choices import Scan
from rrcal.lab.programme import programme
from tests.support.footage import QCIF
from video_io.decode.interlace import ScanPoll


def made(count, seed, video=QCIF):
    return list(islice(programme(video, seed), count))


def test_a_seed_repeats_it_and_no_seed_does_not():
    assert np.array_equal(made(9, 1)[8].y, made(9, 1)[8].y)
    assert not np.array_equal(made(1, None)[0].y, made(1, None)[0].y)


def test_it_always_moves_has_cuts_and_never_comes_back():
    small = np.array([cv2.resize(p.y, (22, 18), interpolation=cv2.INTER_AREA).ravel() for p in made(1800, 4)], float)
    motion = np.sqrt((np.diff(small, axis=0) ** 2).mean(axis=1))
    assert motion.min() > 0.3
    assert 10 <= (motion > 25).sum() <= 30
    every_second = small[::30]
    apart = np.sqrt(((every_second[:, None] - every_second) ** 2).mean(axis=2))
    assert apart[np.triu_indices(len(apart), 1)].min() > 3


def test_it_has_colour_flat_areas_and_texture_and_leaves_room_for_gain():
    for picture in made(600, 7)[::150]:
        detail = np.abs(cv2.Laplacian(picture.y, cv2.CV_32F))
        assert np.percentile(detail, 15) <= 1
        assert np.percentile(detail, 85) >= 5
        assert min(np.ptp(picture.cb), np.ptp(picture.cr)) > 40
        assert 30 <= picture.y.min() < picture.y.max() <= 214


def test_interlaced_fields_are_two_instants_in_their_order():
    poll = ScanPoll()
    for picture in made(120, 3, replace(QCIF, width=351, height=287, scan=Scan.BOTTOM_FIRST)):
        poll.add(picture.y, follows=True)
    assert poll.verdict(Scan.PROGRESSIVE) is Scan.BOTTOM_FIRST
