"""Classification by one mean per class."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np

from siegel_manifolds.geometry.descriptions import Description
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import ArrayLike, Input, as_numbers, require_choice
from siegel_manifolds.inputs.labels import complete_labels, read_labels, read_weights
from siegel_manifolds.learning.common import temperature
from siegel_manifolds.learning.common.base import metric_scales
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.nearest_center import NearestCenter, group_by_class
from siegel_manifolds.means.fitting import find_means, require_riemannian

_LEAST_WEIGHT = np.finfo(float).tiny
"""An earlier mean weighs at least this, so that it is not dropped like a sample of weight 0."""
_LARGEST_WEIGHT = np.finfo(float).max
"""A class's total weight stops here, so that it stays finite."""


@estimator_text
class NearestMean(NearestCenter):
    r"""Find each class's Fréchet mean, and predict the class of the nearest one.

    The mean of a class's points $x_i$, with weights $w_i$, is

    $$c = \mathrm{argmin}_m \sum_i w_i \, d(m, x_i)^2.$$

    The metric must be Riemannian. On ``"spd-affine"`` it predicts what pyRiemann's ``MDM`` does.

    Parameters
    ----------
    %(space)s
    %(mean_descent)s
    priors : array-like of shape (n_classes,), "empirical", "uniform" or None
        They multiply the odds, in the order of `classes_`, and `predict` follows. "empirical"
        is `class_count_`. None, like "uniform", predicts the nearest mean.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    centers_ : ndarray of shape (n_classes, *point_shape)
        The means. A class that `partial_fit` was told of, but has not seen, has a count of 0
        and a copy of another's mean, which is never used.
    class_count_ : ndarray of shape (n_classes,)
        The weight of the samples in each mean. Scale it down to let new ones count for more.
    priors_ : ndarray of shape (n_classes,), or None
        The priors, with a sum of 1.
    temperature_ : float
        A centre that is this much farther than another is e times less probable.
    n_iter_ : int
        The most steps that a mean took.
    %(space_)s
    %(n_features_in_)s

    See Also
    --------
    MinimaxClassifier : One ball per class, for any metric, and robust to artefacts.
    TangentFeatures : Vectors for any classifier of scikit-learn.

    References
    ----------
    A. Barachant, S. Bonnet, M. Congedo and C. Jutten, "Multiclass brain-computer interface
    classification by Riemannian geometry", IEEE Transactions on Biomedical Engineering 59(4),
    920-928, 2012.

    Examples
    --------
    >>> model = NearestMean().fit([[[1j]], [[4j]], [[20j]], [[80j]]], ["low", "low", "up", "up"])
    >>> model.centers_.imag.round(6).ravel()
    array([ 2., 40.])
    >>> model.predict([[[3j]]])
    array(['low'], dtype='<U3')
    """

    n_iter_: int
    priors_: np.ndarray | None
    class_count_: np.ndarray | None
    _seen: np.ndarray
    """Whether each class has had samples."""
    _past_loss: tuple | None
    """What `follow_temperature` keeps, or None before any sample has been measured.

    It is empty in a pickle from before it was kept. The temperature then stays as it is.
    """

    def __init__(
        self,
        space: str | Space = "upper",
        *,
        tol: float = 1e-9,
        max_iter: int = 300,
        priors: ArrayLike | Literal["empirical", "uniform"] | None = None,
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter
        self.priors = priors

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Average the points of each class, and fit the temperature.

        Parameters
        ----------
        %(X)s
        %(y)s
        %(sample_weight)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point of the space, or the metric is not Riemannian.
        """
        return self._fit(X, y, None, sample_weight)

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Average each class's new points with its mean, which weighs `class_count_`.

        No samples are kept. In a flat space the means end where `fit` puts them, and in a
        curved one nearby. A class may first appear in any batch.

        Parameters
        ----------
        %(X)s
        %(y)s
        classes : array-like of shape (n_classes,), optional
            Classes that should have their columns from now on. Until one appears, its distance
            is infinite and its probability 0.
        %(sample_weight)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point, a label is not in ``classes``, or the space or its
            metric's weights have changed since the fit.
        """
        if not hasattr(self, "centers_"):
            return self._fit(X, y, classes, sample_weight)
        if self.class_count_ is None:
            raise ValueError(
                "This NearestMean was pickled before partial_fit existed, so it does not know how "
                "many samples each mean stands for. Fit it again, or set its class_count_ to "
                "those numbers, in the order of classes_."
            )
        description, samples = self._read_more(X)
        fitted = self._learn(description, samples, y, classes, sample_weight, goes_on=True)
        self.__dict__.update(fitted)
        self._tolerance = self._tolerance_with(samples)
        return self

    def _fit(self, X: ArrayLike, y: ArrayLike, classes: Any, sample_weight: Any) -> Self:
        space, description, samples = self._read_training(X)
        fitted = self._learn(description, samples, y, classes, sample_weight)
        self._store(space, samples, _metric_scales=metric_scales(description), **fitted)
        return self

    def _learn(
        self,
        description: Description,
        samples: Input,
        y: ArrayLike,
        declared: ArrayLike | None,
        sample_weight: ArrayLike | None,
        goes_on: bool = False,
    ) -> dict[str, Any]:
        """Return the fitted attributes. To go on, each earlier mean joins as one more sample."""
        require_riemannian(description, "MinimaxClassifier")
        n_new = len(samples.array)
        labels = read_labels(y, n_new)
        weights = read_weights(sample_weight, n_new)
        classes = _all_classes(labels[weights > 0], declared, self.classes_ if goes_on else None)
        if goes_on:
            samples, labels, weights = self._with_means(description, samples, labels, weights)
        present, members = group_by_class(labels, weights)
        with np.errstate(over="ignore"):
            totals = np.minimum([weights[rows].sum() for rows in members], _LARGEST_WEIGHT)
        places = np.searchsorted(classes, present)
        counts = np.zeros(len(classes))
        counts[places] = totals
        priors = _read_priors(self.priors, classes, counts)

        # A class without new samples keeps its mean to the last digit.
        new_rows = [rows[rows < n_new] for rows in members]
        moving = [k for k, rows in enumerate(new_rows) if len(rows)]
        groups = [members[k] for k in moving]
        found = find_means(description, samples, groups, weights, self.tol, self.max_iter)
        means = description.point_format.clean(samples.array[[rows[0] for rows in members]])
        own_distances = [np.empty(0)] * len(members)
        portions = np.zeros(len(members))
        for k, mean in zip(moving, found, strict=True):
            means[k] = mean.point
            own_distances[k] = mean.distances[: len(new_rows[k])]
            earlier_rows = members[k][len(new_rows[k]) :]
            portions[k] = 1 - weights[earlier_rows].sum() / totals[k]
        centers = np.repeat(means[:1], len(classes), axis=0)
        centers[places] = means

        past_loss = self._past_loss if goes_on else None
        draws = None
        if past_loss != ():
            draws = temperature.measure_draws(
                description,
                samples.array,
                new_rows,
                weights[:n_new],
                means,
                own_distances,
                portions,
            )
        if draws is not None:
            new_temperature, past_loss = temperature.follow_temperature(draws, past_loss)
        elif past_loss is None:
            new_temperature = temperature.guess_temperature(description, means)
        else:
            new_temperature = self.temperature_
        return {
            "classes_": classes,
            "centers_": centers,
            "class_count_": counts,
            "priors_": priors,
            "_seen": counts > 0,
            "temperature_": new_temperature,
            "_past_loss": past_loss,
            "n_iter_": max(mean.n_steps for mean in found),
        }

    def _with_means(
        self, description: Description, samples: Input, labels: np.ndarray, weights: np.ndarray
    ) -> tuple[Input, np.ndarray, np.ndarray]:
        """Append the means so far to a batch, with their labels and weights."""
        description.point_format.check(samples)
        points = description.point_format.clean(samples.array)
        stack = np.concatenate([points, self.centers_[self._seen]])
        counts = _read_per_class(self.class_count_, "class_count_", self.classes_)
        return (
            Input(stack, samples.name, atol=self._tolerance_with(samples)),
            np.r_[labels, self.classes_[self._seen]],
            np.r_[weights, np.maximum(counts[self._seen], _LEAST_WEIGHT)],
        )

    def _distances(self, X: ArrayLike) -> np.ndarray:
        distances = super()._distances(X)
        return np.where(self._seen, distances, np.inf)

    def _costs(self, X: ArrayLike) -> np.ndarray:
        distances = self._distances(X)
        if self.priors_ is None:
            return distances
        with np.errstate(divide="ignore"):
            return distances - self.temperature_ * np.log(self.priors_ / self.priors_.max())


def _all_classes(
    labels: np.ndarray, declared: ArrayLike | None, earlier: np.ndarray | None
) -> np.ndarray:
    """Return the sorted classes of a batch, with those that are declared and those known."""
    lists = [labels] if earlier is None else [labels, earlier]
    if declared is not None:
        named = np.array(np.ravel(complete_labels(declared, "classes")).tolist())
        if strangers := set(labels.tolist()) - set(named.tolist()):
            raise ValueError(
                f"y holds {min(strangers)!r}, but classes is {named.tolist()}. Add it there."
            )
        lists.append(named)
    if len({isinstance(each[0], str) for each in lists}) > 1:
        raise ValueError(
            f"y holds labels such as {labels.tolist()[0]!r}, but the classes so far are "
            f"{lists[1].tolist()}. Labels must be all strings or all integers."
        )
    return np.unique(np.concatenate(lists))


def _read_per_class(value: Any, name: str, classes: np.ndarray) -> np.ndarray:
    numbers = as_numbers(value, name)
    real = numbers.shape == classes.shape and numbers.dtype.kind != "c"
    if not (real and ((numbers >= 0) & (numbers < np.inf)).all()):
        raise ValueError(
            f"{name} must be one finite number of at least 0 for each of the classes "
            f"{classes.tolist()}; got {value!r}. If more classes are to come, name them all in "
            "partial_fit's classes."
        )
    return numbers.astype(float)


def _read_priors(priors: Any, classes: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    if priors is None:
        return None
    if isinstance(priors, str):
        empirical = require_choice(priors, "priors", ("empirical", "uniform")) == "empirical"
        priors = counts if empirical else np.ones(len(classes))
    shares = _read_per_class(priors, "priors", classes)
    if not shares[counts > 0].any():
        raise ValueError(f"priors must be above 0 for some class that has samples; got {priors!r}.")
    shares /= shares.max()
    return shares / shares.sum()
