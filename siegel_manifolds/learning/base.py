"""What the estimators over a space share."""

import copy
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds import _old_pickles
from siegel_manifolds.data.measuring import distance_matrix
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import Array, ArrayLike, Input, read
from siegel_manifolds.inputs.feature_names import check_feature_names, store_feature_names
from siegel_manifolds.learning import registry


class SpaceEstimator(BaseEstimator):
    """An estimator with a ``space`` parameter.

    `fit` stores nothing until it has everything, so a failure leaves an earlier fit whole.
    """

    space: str | Space
    space_: Space
    n_features_in_: int

    def _read_training(self, X: ArrayLike, lazy: bool = False) -> tuple[Space, Description, Input]:
        samples = read(X, "X", lazy=lazy)
        space = registry.resolve(self.space, samples)
        description = describe(space)
        description.points.require_stack(samples)
        return space, description, samples

    def _read(self, X: ArrayLike, lazy: bool = False) -> tuple[Description, Input]:
        check_is_fitted(self)
        description, samples = describe(self.space_), read(X, "X", lazy=lazy)
        check_feature_names(self, samples)
        shape = samples.array.shape
        if len(shape) == len(description.shape) + 1 and shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: it was fitted on points of shape "
                f"{description.shape}, and X has shape {shape}. Fit it on data of this size."
            )
        description.points.require_stack(samples)
        return description, samples

    def _distances_to(self, X: ArrayLike, attribute: str) -> Array:
        """Return the distances from the samples to a fitted stack of points."""
        description, samples = self._read(X)
        with description.measuring(samples):
            return distance_matrix(description, samples.array, getattr(self, attribute))

    def _store(self, space: Space, samples: Input, **fitted: Any) -> None:
        # A copy keeps its metric if the user equips the space with another.
        self.__dict__.update(fitted, space_=copy.copy(space), n_features_in_=space.shape[0])
        store_feature_names(self, samples)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.space, str):
            tags.input_tags.two_d_array = not registry.is_ours(self.space)
        else:
            tags.input_tags.two_d_array = getattr(self.space, "point_ndim", 2) == 1
        tags.input_tags.three_d_array = not tags.input_tags.two_d_array
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__(), _format=_old_pickles.FORMAT)
        if "space_" not in state and (exported := registry.export_registered(self.space)):
            state["_registered_metrics"] = exported
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        registry.inherit(state.pop("_registered_metrics", {}))
        super().__setstate__(_old_pickles.upgrade(state))
