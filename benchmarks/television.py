"""A day's television, made up: shots of real footage among titles, credits, slides and slow graphics."""

from fractions import Fraction
from itertools import count, islice

import cv2
import numpy as np

from core.media.picture import BLACK, NEUTRAL_CHROMA, Picture, VideoFormat
from video_io.files.reader import VideoFile

VIDEO = VideoFormat(640, 360, Fraction(25))
SIZE = VIDEO.width, VIDEO.height
WORDS = [
    "EVENING",
    "NEWS",
    "WEATHER",
    "NORTH",
    "HARBOUR",
    "FINAL",
    "SCORE",
    "MUSIC",
    "CAMERA",
    "EDITOR",
    "SOUND",
    "MARKETS",
    "RAIN",
    "NEXT",
    "LIVE",
]
DARK = np.full((VIDEO.height, VIDEO.width, 3), (BLACK, NEUTRAL_CHROMA, NEUTRAL_CHROMA), np.uint8)


def television(clips, seed):
    """Endless pictures. Items follow one another by a cut, a dissolve or a fade through black."""
    rng = np.random.default_rng(seed)
    reels = [_reel(clip, rng) for clip in clips]
    for index, frame in enumerate(_edited(reels, rng)):
        chroma = cv2.resize(frame[:, :, 1:], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        yield Picture(frame[:, :, 0].copy(), *cv2.split(chroma), index * VIDEO.frame_s, index, VIDEO)


def _edited(reels, rng):
    kinds, last = [_shot, _shot, _shot, _captioned, _title, _credits, _zoom, _chart, _drift, _slide], DARK
    for number in count():
        kind = kinds[rng.integers(len(kinds)) if number else 0]
        frames, join = int(rng.integers(60, 250)), rng.choice(["cut", "cut", "dissolve", "fade"])
        if join == "fade":
            yield from (_mixed(last, DARK, step / 15) for step in range(1, 20))
            last = DARK
        for at, frame in enumerate(islice(kind(reels[rng.integers(len(reels))], rng), frames)):
            yield frame if join == "cut" or at >= 20 else _mixed(last, frame, at / 20)
        last = frame


def _reel(clip, rng):
    """Each pass is framed anew, so that no picture comes twice."""
    while True:
        zoom, turn, skip = rng.uniform(1, 1.4), rng.choice([1, -1]), int(rng.integers(0, 60))
        with VideoFile(clip) as pictures:
            for picture in islice(pictures, skip, None):
                planes = [
                    cv2.resize(p, SIZE, interpolation=cv2.INTER_AREA) for p in (picture.y, picture.cb, picture.cr)
                ]
                yield _moved(cv2.merge(planes), turn * zoom, zoom)


def _moved(frame, scale_x, scale_y, right=0.0, down=0.0):
    x, y = (VIDEO.width - 1) / 2, (VIDEO.height - 1) / 2
    move = np.array([[scale_x, 0, x * (1 - scale_x) + right], [0, scale_y, y * (1 - scale_y) + down]])
    return cv2.warpAffine(frame, move, SIZE, borderMode=cv2.BORDER_REFLECT)


def _mixed(first, second, share):
    return cv2.addWeighted(first, 1 - min(share, 1), second, min(share, 1), 0)


def _colour(rng, least=30, most=200):
    return int(rng.integers(least, most)), *rng.integers(100, 156, 2).tolist()


def _written(frame, rng, x, y, size):
    white = 225, NEUTRAL_CHROMA, NEUTRAL_CHROMA
    words = " ".join(rng.choice(WORDS, 2))
    return cv2.putText(frame, words, (x, y), cv2.FONT_HERSHEY_DUPLEX, size, white, round(size + 0.4), cv2.LINE_AA)


def _card(rng):
    top, bottom = (np.array(_colour(rng, 20, 110)) for _ in range(2))
    return np.linspace(top, bottom, VIDEO.height)[:, None].repeat(VIDEO.width, axis=1).round().astype(np.uint8)


def _shot(reel, rng):
    return reel


def _captioned(reel, rng):
    strap = _written(_card(rng), rng, 60, 315, 0.9)
    for at, frame in enumerate(reel):
        frame[285:330, : 12 * at] = strap[285:330, : 12 * at]
        yield frame


def _title(reel, rng):
    ground = DARK if rng.random() < 0.5 else _card(rng)
    card, growth = _written(ground.copy(), rng, 140, 190, rng.uniform(0.6, 1.4)), rng.choice([0, 0.0003, 0.001])
    return (_moved(_mixed(ground, card, at / 40), *2 * [1 + growth * at]) for at in count())


def _credits(reel, rng):
    roll, speed = np.vstack([DARK, DARK]), rng.uniform(0.3, 1.4)
    for y in range(200, 2 * VIDEO.height, 34):
        _written(roll, rng, int(rng.integers(150, 260)), y, 0.6)
    return (_moved(roll, 1, 1, down=-speed * at) for at in count())


def _zoom(reel, rng):
    still, growth, pan = next(reel), rng.uniform(0.0001, 0.001), rng.uniform(-0.2, 0.2)
    return (_moved(still, *2 * [1.1 + growth * at], right=pan * at) for at in count())


def _chart(reel, rng):
    card = _written(_card(rng), rng, 40, 50, 0.9)
    bars = [(80 + 100 * n, rng.uniform(0.1, 1), _colour(rng, 90, 220)) for n in range(5)]
    for at in count():
        frame = card.copy()
        for x, speed, colour in bars:
            cv2.rectangle(frame, (x, 320), (x + 60, 320 - round(speed * at)), colour, cv2.FILLED)
        yield frame


def _drift(reel, rng):
    """A soft backdrop that moves by less than an encoder keeps, behind a still title."""
    clouds = cv2.resize(np.uint8([[_colour(rng, 40, 120) for _ in range(7)] for _ in range(4)]), SIZE, interpolation=2)
    title, speed = _written(np.zeros_like(DARK), rng, 120, 180, 1.2)[:, :, :1], rng.uniform(0.05, 1)
    for at in count():
        frame = _moved(clouds, 1, 1, right=speed * at)
        np.maximum(frame[:, :, :1], title, out=frame[:, :, :1])
        yield frame


def _slide(reel, rng):
    card = _card(rng)
    for at in count():
        if at % 50 == 0:
            card = _written(card.copy(), rng, 70, 70 + at, 0.8)
        yield card
