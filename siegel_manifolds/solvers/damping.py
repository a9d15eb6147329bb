"""The length of a step that descends a weighted mean of squared distances."""


def measured_damping(change: float, pull: float, damping: float) -> float:
    """Return half the second derivative met on a step, and at least the flat value 1.

    The step was the mean logarithm, of squared length ``pull``, divided by ``damping``.
    It changed the mean squared distance by ``change``.
    """
    return max(1.0, (change + 2 * pull / damping) * damping**2 / pull)
