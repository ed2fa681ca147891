"""What the model is told of a group of frames. Each figure has the form of a term of ADM or of VIF.

So the model is nearly a straight line in them, and holds for pictures that are darker, flatter or busier than its own.
"""

import numpy as np

from core.features.details import CURVATURES, detail_codes, detail_values
from core.media.picture import Floats

# ADM's weight of each scale, from its contrast sensitivity and its count of coefficients, in the units of a detail.
ADM_WEIGHTS = np.array([0.0072, 0.017, 0.029, 0.038])
ADM_FLOOR = 1.1  # what it adds to both sides of its ratio, so that a flat picture cannot lose much
PAIR = 2  # probes of one kind and scale


def statistics(sent: Floats, seen: Floats, spacing: Floats) -> Floats:
    """By group. `sent` and `seen` are by group, frame and probe, with NaN for what was not seen."""
    seen = detail_values(detail_codes(seen))  # rounded as the source's were, so that no change gives no error
    size, agreeing = np.where(np.isnan(seen), np.nan, np.abs(sent)), seen * np.where(sent < 0, -1, 1)
    ends = len(CURVATURES)
    terms = *_adm(size[..., :ends], agreeing[..., :ends]), *_vif(size[..., ends:], agreeing[..., ends:])
    return np.concatenate([*terms, spacing[..., None]], axis=-1)


def _adm(sent: Floats, seen: Floats) -> list[Floats]:
    """By scale: the detail that was lost, in two norms; what was added; the error that masks; and the scale's share."""
    kept, norm = np.clip(seen, 0, sent), ADM_WEIGHTS * np.cbrt(_by_scale(sent**3))
    whole = norm.sum(axis=-1, keepdims=True) + ADM_FLOOR
    share = ADM_WEIGHTS / ((1.25 * ADM_WEIGHTS * _by_scale(sent)).sum(axis=-1, keepdims=True) + ADM_FLOOR)
    return [
        (norm - ADM_WEIGHTS * np.cbrt(_by_scale(kept**3))) / whole,
        share * _by_scale(sent - kept),
        share * _by_scale(np.maximum(seen - sent, 0)),
        np.sqrt(share * _by_scale(np.abs(seen - sent)) + 1e-3),
        norm / whole,
    ]


def _vif(sent: Floats, seen: Floats) -> list[Floats]:
    """By scale, over the source's information: what comes through, under two weights of error; all of it; and 1."""
    signal, noise = np.maximum(seen, 0) ** 2, (seen - sent) ** 2
    information = np.maximum(_by_scale(np.log(2 + sent**2)), np.log(2))
    through = [_by_scale(np.log(2 + each)) for each in (signal / (1 + noise), signal / (1 + 4 * noise), seen**2)]
    return [each / information for each in (*through, 1)]


def _by_scale(values: Floats) -> Floats:
    """The mean over a group's frames and a scale's probes, without NaN."""
    paired = values.reshape(*values.shape[:-1], -1, PAIR)
    return np.asarray(np.nansum(paired, axis=(-3, -1)) / np.maximum(np.isfinite(paired).sum(axis=(-3, -1)), 1))
