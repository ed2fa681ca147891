"""Training the model's small network, by Adam."""

import numpy as np

from core.media.picture import Floats

UNITS, STEPS, BATCH = 12, 1500, 48
RATE, WARM_STEPS, DECAY = 6e-3, 100, 1e-2
ROBUST_POINTS, ROBUST_SPREADS = 3.0, 0.5  # larger errors count only in proportion
ELEMENTARY_WEIGHT = 15.0  # of the error in each feature itself, beside that in VMAF
SCATTER_WEIGHT = 0.05


def train(inputs: Floats, targets: Floats, slopes: Floats, seed: int) -> tuple[Floats, Floats]:
    """The hidden and the output weights, as EstimateModel has them.

    Inputs are by link, group and statistic. Targets are by link and feature, and `slopes` is VMAF's against each.
    Both are standardised. The error is that of the mean over a link's groups, as it is in use: a fit to single
    groups would shrink their noisy scores towards the middle, and no averaging would undo that.
    """
    random, (links, groups, count) = np.random.default_rng(seed), inputs.shape
    inputs = np.concatenate([inputs, np.ones((links, groups, 1))], axis=-1)
    hidden = random.normal(0, 0.5 / count**0.5, (count + 1, UNITS))
    output = np.r_[random.normal(0, 0.05, (UNITS, targets.shape[1])), np.zeros((count + 1, targets.shape[1]))]
    moments = [np.zeros((2, *each.shape)) for each in (hidden, output)]
    for step in range(STEPS):
        batch = random.integers(0, links, BATCH)
        given = inputs[batch].reshape(-1, count + 1)
        units = np.tanh(given @ hidden)
        both = np.hstack([units, given])
        errors = (both @ output).reshape(BATCH, groups, -1) - targets[batch, None]
        errors = (1 - SCATTER_WEIGHT) * errors.mean(axis=1, keepdims=True) + SCATTER_WEIGHT * errors
        points = (errors * slopes[batch, None]).sum(axis=-1, keepdims=True).clip(-ROBUST_POINTS, ROBUST_POINTS)
        pull = points * slopes[batch, None] + ELEMENTARY_WEIGHT * errors.clip(-ROBUST_SPREADS, ROBUST_SPREADS)
        pull = pull.reshape(len(given), -1) / (10 * len(given))
        gradients = given.T @ (pull @ output[:UNITS].T * (1 - units**2)), both.T @ pull
        rate = RATE * min((step + 1) / WARM_STEPS, 1) * (1 - step / STEPS)
        for weights, gradient, (mean, square) in zip((hidden, output), gradients, moments, strict=True):
            gradient[:-1] += DECAY * weights[:-1]
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            weights -= rate * mean / (np.sqrt(square) + 1e-8)
    return hidden, output


def averaged(networks: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """One network that gives the mean of several."""
    outputs = np.array([output for _, output in networks]) / len(networks)
    return np.hstack([hidden for hidden, _ in networks]), np.vstack(
        [*outputs[:, :UNITS], outputs[:, UNITS:].sum(axis=0)]
    )
