"""What the estimators share whose `partial_fit` goes on from means, and not from samples."""

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.inputs import ArrayLike, Input
from siegel_manifolds.learning.common.base import SpaceEstimator


class IncrementalEstimator(SpaceEstimator):
    """Its samples are gone, so it cannot follow a change of ``space``."""

    def _read_more(self, X: ArrayLike) -> tuple[Description, Input]:
        description, samples = self._read(X)
        now, fitted = self._read_training(samples)[0], self.space_
        if (type(now), type(now.metric)) != (type(fitted), type(fitted.metric)):
            raise ValueError(
                f"space has changed since the fit, whose means are those of {description.name} "
                f"on {type(fitted).__name__}. Call fit to begin anew, or set space back."
            )
        return description, samples
