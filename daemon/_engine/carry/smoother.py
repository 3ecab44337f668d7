"""A robust Kalman smoother that runs along maturity.

Its state is a few numbers. From one node to the next, each takes a step of a random walk, and the
first grows by the second:

    state[HEIGHT] += apart x state[SLOPE]

Each node measures `loads . state`, with an error that follows Student's t. That is a normal error
whose variance is inflated where the miss is large, so a fit is a few passes of `smooth` and
`reweight`. The backward pass is Durbin and Koopman's, which inverts no matrix.
"""

import math

import numpy as np

from ngarch.daemon._engine.records.chain import Record, Records
from ngarch.surrogate._base.arrays import Floats
from ngarch.surrogate._base.jit import formula, kernel, routine

HEIGHT, SLOPE, STEP = range(3)
"""Every curve has a height, a slope, and the size of a step. One more state is its own."""
STATES = 4

_FREEDOM = 5.0  # The degrees of freedom of a measurement's error.

NODE = np.dtype(
    [
        ("apart", np.float64),  # The maturity since the node before.
        ("walk", np.float64, STATES),  # The variance that each state gains on the way.
        ("loads", np.float64, STATES),
        ("value", np.float64),
        ("noise", np.float64),  # The variance of the value. It is infinite if there is none.
        ("unit", np.float64),  # A variance of about that size, which no hypothesis changes.
        ("inflation", np.float64),  # What the noise is multiplied by.
        ("state", np.float64, STATES),  # The estimate, given every measurement.
        ("variance", np.float64),  # Of `loads . state`, once `find_variances` has run.
        # The forward pass leaves these for the backward one.
        ("covariance", np.float64, (STATES, STATES)),
        ("cross", np.float64, STATES),
        ("surprise", np.float64),
        ("precision", np.float64),
    ]
)
"""All states start at zero, so the first node's `walk` is their prior variance."""


@kernel
def blank_nodes(count: int) -> Records:
    """Returns nodes that measure nothing."""
    nodes: Records = np.zeros(count, NODE)
    for node in nodes:
        node.noise = np.inf
        node.inflation = node.unit = 1.0
    return nodes


@formula
def fitted(node: Record) -> float:
    """Returns what the estimate says that a node should have measured."""
    return _dot(node.loads, node.state)


@kernel
def smooth(nodes: Records) -> float:
    """Fills in each node's state, and returns the deviance: -2 log of the measurements' likelihood.

    Each measurement counts in its own `unit`, so that one more or fewer changes the sum little.
    """
    deviance = _filter(nodes, np.zeros(STATES), np.zeros((STATES, STATES)))
    pull = np.zeros(STATES)
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        unexplained = node.precision * (node.surprise - _dot(node.cross, pull))
        for i in range(STATES):
            pull[i] += node.loads[i] * unexplained
        for i in range(STATES):
            node.state[i] += _dot(node.covariance[i], pull)
        pull[SLOPE] += node.apart * pull[HEIGHT]
    return deviance


@formula
def _filter(nodes: Records, mean: Floats, covariance: Floats) -> float:
    deviance = 0.0
    for node in nodes:
        for i in range(STATES):
            covariance[i, i] += node.walk[i]
        mean[HEIGHT] += node.apart * mean[SLOPE]
        _shear(covariance, HEIGHT, SLOPE, node.apart)
        for i in range(STATES):
            node.state[i] = mean[i]
            node.cross[i] = _dot(covariance[i], node.loads)
            for j in range(STATES):
                node.covariance[i, j] = covariance[i, j]
        node.surprise = node.value - _dot(node.loads, mean)
        node.precision = 1.0 / (_dot(node.loads, node.cross) + node.noise * node.inflation)
        if not node.precision:
            continue
        for i in range(STATES):
            gain = node.cross[i] * node.precision
            mean[i] += gain * node.surprise
            for j in range(STATES):
                covariance[i, j] -= gain * node.cross[j]
        deviance += node.surprise**2 * node.precision - math.log(node.precision * node.unit)
        deviance += _FREEDOM * (math.log(node.inflation) + 1.0 / node.inflation - 1.0)
    return deviance


@routine
def reweight(nodes: Records) -> float:
    """Inflates the noise of each measurement by its miss. Returns the largest factor of change."""
    largest = 1.0
    for node in nodes:
        inflation = 1.0 + (node.value - fitted(node)) ** 2 / (_FREEDOM * node.noise)
        largest = max(largest, inflation / node.inflation, node.inflation / inflation)
        node.inflation = inflation
    return largest


@kernel
def find_variances(nodes: Records) -> None:
    """Fills in each node's variance, from what the last `smooth` left."""
    information = np.zeros((STATES, STATES))
    carried = np.zeros(STATES)
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        for i in range(STATES):
            carried[i] = _dot(information[i], node.cross) * node.precision
        later = _dot(carried, node.cross) * node.precision
        for i in range(STATES):
            for j in range(STATES):
                information[i, j] += node.loads[i] * node.loads[j] * (node.precision + later)
                information[i, j] -= node.loads[i] * carried[j] + carried[i] * node.loads[j]
        node.variance = _dot(node.loads, node.cross)
        for i in range(STATES):
            node.variance -= node.cross[i] * _dot(information[i], node.cross)
        _shear(information, SLOPE, HEIGHT, node.apart)


@formula
def _shear(matrix: Floats, target: int, source: int, share: float) -> None:
    """Adds a share of one row to another, and does the same to the columns."""
    for i in range(STATES):
        matrix[target, i] += share * matrix[source, i]
    for i in range(STATES):
        matrix[i, target] += share * matrix[i, source]


@formula
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(STATES):
        total += a[i] * b[i]
    return total
