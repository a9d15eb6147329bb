"""What the estimators over a space share."""

import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds.inputs import (
    Array,
)
from siegel_manifolds.learning import registry
from siegel_manifolds.solvers.domain import Domain, as_samples


class SpaceEstimator(BaseEstimator):
    """An estimator with a ``space`` parameter.

    `fit` stores nothing until it has everything, so a failure leaves an earlier fit whole.
    """

    space: Any
    space_: Any
    n_features_in_: int

    def _read_training(self, X: Array, lazy: bool = False) -> tuple[Domain, Array]:
        samples = as_samples(X, "X", lazy)
        domain = Domain.of(self.space, samples)
        domain.require_stack(samples)
        return domain, samples

    def _read(self, X: Array, lazy: bool = False) -> tuple[Domain, Array]:
        check_is_fitted(self)
        domain, samples = Domain(self.space_), as_samples(X, "X", lazy)
        if samples.ndim == len(domain.shape) + 1 and samples.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {samples.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: it was fitted on points of shape "
                f"{domain.shape}, and X has shape {samples.shape}. Fit it on data of this size."
            )
        domain.require_stack(samples)
        return domain, samples

    def _distances_to(self, X: Array, attribute: str) -> np.ndarray:
        """Return the distances from the samples to a fitted stack of points."""
        domain, samples = self._read(X)
        with domain.checking(samples):
            return domain.matrix(samples, getattr(self, attribute))

    def _store(self, domain: Domain, **fitted: Any) -> None:
        # A copy keeps its metric if the user equips the space with another.
        self.__dict__.update(fitted, space_=copy.copy(domain.space), n_features_in_=domain.shape[0])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.space, str):
            tags.input_tags.two_d_array = self.space not in registry.BUILT_IN
        else:
            tags.input_tags.two_d_array = getattr(self.space, "point_ndim", 2) == 1
        tags.input_tags.three_d_array = not tags.input_tags.two_d_array
        return tags

    # A grid search sends unfitted estimators to other processes, and sets `space` there.
    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "space_" not in state and (exported := registry.export_registered()):
            state["_registered_metrics"] = exported
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        registry.inherit(state.pop("_registered_metrics", {}))
        super().__setstate__(state)
