"""The estimator on pictures in memory, through real wire bytes."""

from dataclasses import replace
from pathlib import Path

import cv2

from core.choices import Method
from core.estimator import Estimator
from core.results.events import delay_step
from rrcal.calibration import run_estimator
from rrcal.feature_files import feature_messages, wire_bytes


def messages_of(pictures):
    return feature_messages(wire_bytes(pictures), Path("memory"))


def calibrated(source, processed, method=Method.PRECISE, max_delay_s=None):
    return run_estimator(Estimator(method, max_delay_s, live=False), messages_of(source), processed)[0]


def watched(source, processed, method=Method.PRECISE, max_delay_s=None):
    """Live, on a simulated clock: each second's features come when it ends. Gives (time, reading) twice a second."""
    return watched_messages(messages_of(source), processed, method, max_delay_s)


def watched_messages(sized_messages, processed, method=Method.PRECISE, max_delay_s=None, expected=None):
    estimator, readings, due_s = Estimator(method, max_delay_s, live=True), [], 0.5
    if expected:
        estimator.expect(expected)
    messages = (message for message, _ in sized_messages)
    waiting = next(messages)
    for picture in processed:
        estimator.add_picture(picture)
        while waiting and waiting.batch.end_s <= picture.time_s + 1e-6:
            estimator.add_features(waiting.batch)
            waiting = next(messages, None)
        if picture.time_s >= due_s - 1e-6:
            readings.append((picture.time_s, estimator.update()))
            due_s += 0.5
    return readings


def events_of(readings):
    events = [event for _, reading in readings for event in reading.events]
    steps = [delay_step(each.time_s, each.change_s) for _, reading in readings for each in reading.lag_changes]
    return sorted([*events, *steps], key=lambda event: event.time_s)


def codes(result):
    return {notice.code for notice in result.warnings}


def repainted(pictures, paint, **format_changes):
    """`paint` takes copies of Y, Cb and Cr, and changes them or gives back new ones."""
    painted = []
    for picture in pictures:
        planes = [plane.copy() for plane in (picture.y, picture.cb, picture.cr)]
        y, cb, cr = paint(*planes) or planes
        video = replace(picture.format, width=y.shape[1], height=y.shape[0], **format_changes)
        painted.append(replace(picture, y=y, cb=cb, cr=cr, format=video))
    return painted


def resized(pictures, width, height):
    sizes = (width, height), *2 * [(width // 2, height // 2)]

    def resize(*planes):
        return [cv2.resize(p, size, interpolation=cv2.INTER_AREA) for p, size in zip(planes, sizes, strict=True)]

    return repainted(pictures, resize)


def with_ticker(pictures):
    """Moving text on a dark strip, along the bottom."""
    offsets = iter(range(0, -(10**6), -2))

    def paint(y, cb, cr):
        top = len(y) * 5 // 6
        y[top:] = 40
        cv2.putText(y, "NEWS AND RAIN " * 20, (next(offsets), len(y) - 6), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 230, 1)

    return repainted(pictures, paint)
