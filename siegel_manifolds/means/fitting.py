"""From an estimator's parameters to Fréchet means, or to the reason why there are none."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from siegel_manifolds._warnings import warn
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import Input, require_count, require_number
from siegel_manifolds.means.frechet import Mean, frechet_means


def require_riemannian(description: Description, alternative: str) -> None:
    """Raise for a Finsler metric, naming an estimator that takes one."""
    if description.finsler:
        raise ValueError(
            f"space must have a Riemannian metric, but {description.finsler} is a Finsler metric: "
            "it has no inner product, and its mean need not be unique. For the same points, use "
            "'poincare' in place of 'kobayashi', 'spd-affine' in place of 'spd-thompson', "
            "SiegelKleinDisk(n).equip_with_metric(SiegelRiemannianMetric) in place of 'klein', or "
            "SiegelRiemannianMetric in place of a Finsler metric that you equipped a space with. "
            f"To keep the metric, use {alternative}."
        )


def report_residual(subject: str, residual: float, n_steps: int, tol: float) -> None:
    """Say how far a descent that ran out of steps is from its end."""
    if not residual <= tol:
        warn(
            f"{subject} did not converge in {n_steps} steps: its residual is {residual:.2g}, "
            f"above tol={tol:g}. Raise max_iter or tol.",
            ConvergenceWarning,
        )


def find_means(
    description: Description,
    samples: Input,
    groups: list[np.ndarray],
    weights: np.ndarray,
    tol: float,
    max_iter: int,
    keep_logarithms: bool = False,
) -> list[Mean]:
    """Check all the samples, and return the mean of each group of rows."""
    tol = require_number(tol, "tol", above=0)
    max_iter = require_count(max_iter, "max_iter", 1)
    if not weights.all():  # No mean looks at the samples of weight zero.
        description.point_format.check(samples)
    # Weights of at most 1 have a finite sum.
    relative = [weights[rows] / weights[rows].max() for rows in groups]
    with description.measuring(samples):
        means = frechet_means(
            description, samples.array, groups, relative, tol, max_iter, keep_logarithms
        )
    worst = max(means, key=lambda mean: mean.residual)
    report_residual("The mean", worst.residual, worst.n_steps, tol)
    # In a flat space the start is the mean, but scikit-learn expects at least one step.
    return [mean._replace(n_steps=max(mean.n_steps, 1)) for mean in means]


def weighted_means(
    description: Description,
    points: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray | None = None,
    tol: float = 1e-9,
    max_iter: int = 300,
) -> np.ndarray:
    """Return a mean of one stack of good points for each row of ``weights``.

    Every row needs a positive weight, and a point of weight 0 costs nothing. After ``max_iter``
    steps from the ``starts`` it returns the last iterates, whose variances are no higher.
    """
    groups = [np.flatnonzero(row) for row in weights]
    shares = [row[rows] for row, rows in zip(weights, groups, strict=True)]
    means = frechet_means(description, points, groups, shares, tol, max_iter, starts=starts)
    return np.stack([mean.point for mean in means])
