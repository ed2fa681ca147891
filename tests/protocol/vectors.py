"""The stored test vectors, as messages."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np

from core.choices import Matrix, Scan
from core.features.batch import Blocks, FeatureBatch, SampledFeatures, Tracks
from core.media.picture import VideoFormat
from core.results.result import Region
from protocol.messages import ClockMessage, FeatureMessage


def stored(kind):
    return json.loads((Path(__file__).parent / "stored" / "vectors-v1.json").read_text())[kind]


def message_of(vector):
    if "clock" in vector:
        return ClockMessage(**vector["clock"])
    fields = _with_arrays(vector["features"])
    header = {name: fields.pop(name) for name in ("stream_id", "sequence", "arrival_offset_s", "jitter_s")}
    video, key, tracks = fields["format"], fields.pop("key"), fields["tracks"]
    video |= {"rate": Fraction(video["rate"]), "scan": Scan(video["scan"]), "matrix": Matrix(video["matrix"])}
    fields["format"] = VideoFormat(**video)
    if key:
        blocks = Blocks(**key["blocks"] | {"kept": key["blocks"]["kept"].astype(bool)})
        fields["sampled"] = SampledFeatures(**key | {"valid_region": Region(**key["valid_region"]), "blocks": blocks})
    if tracks:
        fields["tracks"] = Tracks(**tracks | {"cells": tuple(tracks["cells"].astype(int).tolist())})
    return FeatureMessage(batch=FeatureBatch(**fields), **header)


def _with_arrays(value):
    if isinstance(value, dict):
        return {name: _with_arrays(each) for name, each in value.items()}
    return np.array(value, float) if isinstance(value, list) else value
