"""Move each session's or person's points so that all have one mean."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.geometry.adapter import riemannian_counterpart
from siegel_manifolds.geometry.descriptions import Description, Motion
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    require_choice,
    require_flag,
    require_number,
)
from siegel_manifolds.inputs.domains import (
    ROUTING_REMEDY,
    read_classes,
    read_domains,
    read_training_classes,
    without_unlabelled,
)
from siegel_manifolds.learning.common import domain_checks
from siegel_manifolds.learning.common.base import PointTransformer, SpaceEstimator, metric_scales
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.domain_means import (
    Domains,
    attributes_by_domain,
    find_domain_means,
    known_domain_of_each,
)
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.means.balanced import ENOUGH_SAMPLES, means_of, plain_means
from siegel_manifolds.means.goals import Goal, find_landmarks
from siegel_manifolds.means.moving import motion_between, moved_samples
from siegel_manifolds.means.summary import Summary

_CALIBRATE = (
    "Calibrate it with partial_fit on a few dozen different windows; after that, transform "
    "takes one at a time."
)
_recentering_text = shared_text(
    classes="""
    y : array-like of shape (n_samples,), optional
        Class labels, so that the classes count equally in a mean. A sample whose label is
        missing, or is ``unlabelled``, has no class. A ``y`` of any other kind is ignored.
    """,
    sample_domain="""
    sample_domain : hashable or array-like of shape (n_samples,), optional
        One domain for all the samples, or one for each. The default is the domain None.
    """,
)


@estimator_text
@_recentering_text
class Recentering(OneToOneFeatureMixin, PointTransformer, SpaceEstimator):
    r"""Move the points of each domain, such as a session or a person, to a common mean.

    A domain with the mean $a$ slides along the geodesic to its goal $g$, by parallel transport
    $\Gamma$ [1]_: $x \mapsto \exp_g(\Gamma_{a \to g} \log_a x)$. For covariances that is
    $x \mapsto E x E^H$ with $E = (g a^{-1})^{1/2}$. The goal is where the training samples land,
    in the same mix of classes. A domain without labels is taken to have the training domains' mix.

    The result is points of the same space, so any estimator can follow. Without ``rescale``,
    distances within a domain stay as they are, except Hilbert's and Bures-Wasserstein's.
    Metadata routing requests ``sample_domain`` by default.

    Parameters
    ----------
    space : str or equipped geomstats space
        A Finsler metric uses the Riemannian mean of the same points. A metric that is not
        ours needs ``exp``, ``log`` and ``parallel_transport``.
    strength : float in [0, 1]
        The share of the way that a domain's mean moves toward its goal.
    rescale : bool
        Whether to stretch each domain about its mean, to the training domains' mean spread.
    unseen : {"raise", "batch"}
        Whether `transform` refuses an unknown domain, or centres it on its samples in that call.
        That needs 8 different ones, and makes each answer depend on the others.
    unlabelled : {"auto", -1, None}
        The label that stands for no class. "auto" takes -1 for that among strings, and where it
        fills whole domains, as in skada. It takes -1 for a class beside 1 alone or beside a
        negative label. Otherwise `fit` asks you to choose.

    Attributes
    ----------
    means_ : dict of ndarray, each of shape point_shape
        Each known domain's Fréchet mean. Classes count equally in it, and gross outliers not.
    spreads_ : dict of float
        The root mean square of the distances from that mean.
    reference_ : ndarray of shape point_shape
        The mean of the training domains' means. It is the goal of a domain that is labelled and
        has every class, and of any domain if `fit` had no labels.
    reference_spread_ : float
        The mean of their spreads.
    %(space_)s
    %(n_features_in_)s

    References
    ----------
    .. [1] O. Yair, M. Ben-Chen and R. Talmon, "Parallel transport on the cone manifold of SPD
       matrices for domain adaptation", IEEE Transactions on Signal Processing 67, 2019.

    Examples
    --------
    >>> points, days = [[[1j]], [[4j]], [[100j]], [[400j]]], ["mon", "mon", "tue", "tue"]
    >>> model = Recentering()
    >>> model.fit_transform(points, sample_domain=days).imag.round(6).ravel()
    array([10., 40., 10., 40.])
    >>> model = model.partial_fit([[[2j]], [[8j]]], sample_domain="wed")
    >>> model.transform([[[3j]]], sample_domain="wed").imag.round(6).ravel()
    array([15.])
    """

    __metadata_request__fit: ClassVar = {"sample_domain": True}
    __metadata_request__partial_fit: ClassVar = {"sample_domain": True}
    __metadata_request__transform: ClassVar = {"sample_domain": True}

    means_: dict[Hashable, Array]
    spreads_: dict[Hashable, float]
    reference_: Array
    reference_spread_: float
    _summaries: dict[Hashable, tuple]
    """Each domain's `Summary`, as a plain tuple so that a pickle names no helper."""
    _landmarks: dict[Hashable, Goal]
    """Where each training class lands, and under None the plain mean. Empty without labels."""
    _goals: dict[Hashable, Goal]
    """Where each known domain's mean lands."""
    _calibrated: tuple[Hashable, ...]
    """The domains of the latest `partial_fit`."""
    _motions: dict[Hashable, Motion]
    """A cache for known domains, by domain and parameters, so that one window need not wait."""

    def __init__(
        self,
        space: str | Space = "upper",
        *,
        strength: float = 1.0,
        rescale: bool = False,
        unseen: Literal["raise", "batch"] = "raise",
        unlabelled: Literal["auto", -1] | None = "auto",
    ) -> None:
        self.space = space
        self.strength = strength
        self.rescale = rescale
        self.unseen = unseen
        self.unlabelled = unlabelled

    def fit(self, X: ArrayLike, y: Any = None, sample_domain: Any = None) -> Self:
        """Learn each domain's mean, and the reference.

        Parameters
        ----------
        %(X)s
        %(classes)s
        %(sample_domain)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point, a domain has under two different samples, or the label -1
            can be read in two ways.
        TypeError
            If the metric cannot transport vectors.
        """
        self._fit(X, y, sample_domain)
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None, sample_domain: Any = None) -> Array:
        """Do `fit`, then `transform`. If either fails, an earlier fit stays.

        Parameters
        ----------
        %(X)s
        %(classes)s
        %(sample_domain)s

        Returns
        -------
        ndarray of shape (n_samples, *point_shape)
            The moved points.

        Raises
        ------
        ValueError
            If a sample is not a point, a domain has under two different samples, or the label -1
            can be read in two ways.
        TypeError
            If the metric cannot transport vectors.
        """
        with self._undone_on_error():
            return self._move(*self._fit(X, y, sample_domain))

    def partial_fit(self, X: ArrayLike, y: Any = None, sample_domain: Any = None) -> Self:
        """Calibrate new domains, or add samples to known ones. The reference stays.

        On an estimator that is not fitted, this is `fit`.

        Parameters
        ----------
        %(X)s
        %(classes)s
        %(sample_domain)s

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a sample is not a point, or the space has changed since `fit`. Also if a class is
            new, or `fit` had no labels and the classes are uneven enough to shift the mean.
        """
        if not hasattr(self, "means_"):
            return self.fit(X, y, sample_domain)
        description, samples = self._check(*self._read_more(X))
        domains = read_domains(sample_domain, len(samples.array), self.means_)
        past = {domain: Summary(*cells) for domain, cells in self._summaries.items()}
        classes = {label for cells in past.values() for label in cells.labels}
        given = read_classes(y, len(samples.array), classes)
        labels = without_unlabelled(given, self.unlabelled, classes)
        found = find_domain_means(description, samples, domains, labels, past)
        domain_checks.require_placed_classes(labels, found, self._landmarks)
        reference = self.reference_, self.reference_spread_
        updates = attributes_by_domain(description, found, self._landmarks, reference)
        for name, new in updates.items():
            setattr(self, name, getattr(self, name) | new)
        self._calibrated = tuple(domains)
        self._motions = {}
        self._tolerance = self._tolerance_with(samples)
        return self

    @maps_over_dask
    def transform(self, X: ArrayLike, sample_domain: Any = None) -> Array:
        """Move each sample with its domain. It learns nothing: an unknown domain stays unknown.

        If no call has named a domain, all samples are of the training domain, and stay in place.

        Parameters
        ----------
        %(X)s
        %(sample_domain)s

        Returns
        -------
        ndarray of shape (n_samples, *point_shape)
            The moved points.

        Raises
        ------
        ValueError
            If a sample is not a point or would leave the space. Also if its domain is unknown or
            has too few samples, or a calibration is waiting for a ``sample_domain`` that is absent.
        NotFittedError
            If the estimator has not been fitted.
        """
        description, samples = self._check(*self._read(X))
        return self._move(description, samples, self._domains_of(sample_domain, len(samples.array)))

    def _domains_of(self, sample_domain: Any, n_samples: int) -> Domains:
        if sample_domain is None:
            domain_checks.require_one_reading(self.means_, self._calibrated)
            if self.unseen == "batch":
                domain_checks.warn_if_no_batch_is_centred(self.means_)
        return read_domains(sample_domain, n_samples, self.means_)

    def _fitted_point(self) -> Array:
        return self.reference_

    def _sample_labels(self, n_samples: int, sample_domain: Any = None) -> tuple[Array, ...]:
        labels = known_domain_of_each(self._domains_of(sample_domain, n_samples), self.means_)
        return () if sample_domain is None else (labels,)

    def _check(self, description: Description, samples: Input) -> tuple[Description, Input]:
        require_number(self.strength, "strength", at_least=0, at_most=1)
        require_flag(self.rescale, "rescale")
        require_choice(self.unseen, "unseen", ("raise", "batch"))
        if self.unlabelled not in ("auto", -1, None):
            raise ValueError(f"unlabelled must be 'auto', -1 or None; got {self.unlabelled!r}.")
        description = riemannian_counterpart(description)
        description.point_format.check(samples)
        return description, samples

    def _fit(self, X: ArrayLike, y: Any, sample_domain: Any) -> tuple[Description, Input, Domains]:
        space, description, samples = self._read_training(X)
        description, samples = self._check(description, samples)
        domains = read_domains(sample_domain, len(samples.array))
        any_point = description.point_format.clean(samples.array[:1])[0]
        description.require_translations(any_point, self.rescale)
        labels = read_training_classes(y, domains, self.unlabelled)
        found = find_domain_means(description, samples, domains, labels, {})
        for domain, each in found.items():
            remedy = "Leave it out of fit, and calibrate it with partial_fit once it has more."
            domain_checks.require_samples(domain, each.n_distinct, 2, remedy)
        labelled = [each for each in found.values() if set(each.mix) != {None}]
        with description.job(len(labels)):
            plain = plain_means(labelled)
        means = np.stack([each.mean.point for each in found.values()])
        spread = float(np.mean([each.spread for each in found.values()]))
        with description.measuring(Input(means, "the means", atol=samples.tolerance)):
            reference = means_of(description, [means], [np.ones(len(means))])[0].point
            landmarks = find_landmarks(description, reference, labelled, plain)
            per_domain = attributes_by_domain(description, found, landmarks, (reference, spread))
        self._store(
            space,
            samples,
            reference_=reference,
            reference_spread_=spread,
            _landmarks=landmarks,
            _calibrated=(),
            _metric_scales=metric_scales(description),
            _motions={},
            **per_domain,
        )
        return description, samples, domains

    def _move(self, description: Description, samples: Input, domains: Domains) -> Array:
        unknown = {domain: rows for domain, rows in domains.items() if domain not in self.means_}
        motions = self._batch_motions(description, samples, unknown)
        points = [samples.array, self.reference_]
        for domain, rows in domains.items():
            if domain in self.means_:
                motions.append((self._known_motion(description, domain), rows))
                points.append(self.means_[domain])
        dtype = complex if any(map(np.iscomplexobj, points)) else float
        return moved_samples(description, samples, motions, dtype, self._tolerance_with(samples))

    def _batch_motions(
        self, description: Description, samples: Input, unknown: Domains
    ) -> list[tuple[Motion, Array]]:
        """Return the motion of each unknown domain, from its samples in this call, and its rows."""
        if not unknown:
            return []
        if self.unseen == "raise":
            domain_checks.require_known(unknown, self.means_)
        goal = self._landmarks.get(None, (self.reference_, self.reference_spread_))
        remedy = f"{_CALIBRATE} If it is a known domain, name it in sample_domain. {ROUTING_REMEDY}"
        found = find_domain_means(description, samples, unknown, [None] * len(samples.array), {})
        motions = []
        for domain, batch in found.items():
            domain_checks.require_samples(domain, batch.n_distinct, ENOUGH_SAMPLES, remedy)
            start = batch.mean.point, batch.spread
            motion = motion_between(description, start, goal, self.strength, self.rescale)
            motions.append((motion, unknown[domain]))
        return motions

    def _known_motion(self, description: Description, domain: Hashable) -> Motion:
        key = domain, self.strength, self.rescale
        if key not in self._motions:
            n_distinct = Summary(*self._summaries[domain]).n_distinct
            domain_checks.require_samples(domain, n_distinct, 2, _CALIBRATE)
            start = self.means_[domain], self.spreads_[domain]
            goal = self._goals[domain]
            self._motions[key] = motion_between(
                description, start, goal, self.strength, self.rescale
            )
        return self._motions[key]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_motions": {}} if "_motions" in state else state
