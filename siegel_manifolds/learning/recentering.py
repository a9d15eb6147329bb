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
    without_unlabelled,
)
from siegel_manifolds.learning.common import domain_warnings
from siegel_manifolds.learning.common.base import PointTransformer, SpaceEstimator, metric_scales
from siegel_manifolds.learning.common.docstrings import estimator_text
from siegel_manifolds.learning.common.domain_means import (
    Domains,
    attributes_by_domain,
    find_domain_means,
    known_domain_of_each,
    require_samples,
)
from siegel_manifolds.learning.common.lazy import maps_over_dask
from siegel_manifolds.means.balanced import ENOUGH_SAMPLES, means_of, plain_means
from siegel_manifolds.means.goals import Goal, find_landmarks
from siegel_manifolds.means.mixing import UsualScatter
from siegel_manifolds.means.moving import motion_between, moved_samples
from siegel_manifolds.means.summary import Summary

_CALIBRATE = (
    "Calibrate it with partial_fit on a few dozen different windows; after that, transform "
    "takes one at a time."
)
_recentering_text = shared_text(
    classes="""
    y : array-like of shape (n_samples,), optional
        Class labels, so that the classes count equally in a mean. The label -1 stands for no
        class, unless the other classes are 1 alone or include a negative one.
        A ``y`` of any other kind is ignored.
    """,
    sample_domain="""
    sample_domain : hashable or array-like of shape (n_samples,), optional
        One domain for all the samples, or one for each. The default is the domain None.
    """,
    moved="""
    ndarray of shape (n_samples, *point_shape)
        The moved points.
    """,
    raises_in_fit="""
    ValueError
        If a sample is not a point, or a domain has under two different samples.
    TypeError
        If the metric cannot transport vectors.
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
    unseen : {"batch", "raise"}
        Whether `transform` centres an unknown domain on its samples in that call, of which
        it needs 8 different ones, or refuses it.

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
    _usual_scatter: tuple
    """The training domains' `UsualScatter`, likewise."""
    _landmarks: dict[Hashable, Goal]
    """Where each training class lands, and under None the plain mean. Empty without labels."""
    _goals: dict[Hashable, Goal]
    """Where each known domain's mean lands."""
    _calibrated: tuple[Hashable, ...]
    """The domains of the latest `partial_fit`."""
    _doubts: dict[Hashable, str]
    """What seems wrong with each calibration. It is empty for a sound one."""
    _motions: dict[Hashable, Motion]
    """A cache for known domains, by domain and parameters, so that one window need not wait."""

    def __init__(
        self,
        space: str | Space = "upper",
        *,
        strength: float = 1.0,
        rescale: bool = False,
        unseen: Literal["batch", "raise"] = "batch",
    ) -> None:
        self.space = space
        self.strength = strength
        self.rescale = rescale
        self.unseen = unseen

    def fit(self, X: ArrayLike, y: Any = None, sample_domain: Any = None) -> Self:
        """Learn each domain's mean, and the reference.

        Parameters
        ----------
        %(X)s
        %(classes)s
        %(sample_domain)s

        Returns
        -------
        %(returns_self)s

        Raises
        ------
        %(raises_in_fit)s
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
        %(moved)s

        Raises
        ------
        %(raises_in_fit)s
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
        %(returns_self)s

        Raises
        ------
        ValueError
            If a sample is not a point, or the space has changed since `fit`.
        """
        if not hasattr(self, "means_"):
            return self.fit(X, y, sample_domain)
        description, samples = self._check(*self._read_more(X))
        domains = read_domains(sample_domain, len(samples.array), self.means_)
        past = {domain: Summary(*cells) for domain, cells in self._summaries.items()}
        classes = {label for cells in past.values() for label in cells.labels}
        labels = without_unlabelled(read_classes(y, len(samples.array), classes), classes)
        found = find_domain_means(description, samples, domains, labels, past)
        reference = self.reference_, self.reference_spread_
        updates = attributes_by_domain(description, found, self._landmarks, reference)
        usual = UsualScatter(*self._usual_scatter)
        updates["_doubts"] = {
            domain: domain_warnings.doubt_about(domain, each, usual, self._landmarks, self.rescale)
            for domain, each in found.items()
        }
        for name, new in updates.items():
            setattr(self, name, getattr(self, name) | new)
        self._calibrated = tuple(domains)
        self._motions = {}
        self._tolerance = self._tolerance_with(samples)
        return self

    @maps_over_dask
    def transform(self, X: ArrayLike, sample_domain: Any = None) -> Array:
        """Move each sample with its domain. It learns nothing: an unknown domain stays unknown.

        Parameters
        ----------
        %(X)s
        %(sample_domain)s

        Returns
        -------
        %(moved)s

        Raises
        ------
        ValueError
            If a sample is not a point or would leave the space, or its domain has too few samples.
        %(raises_not_fitted)s

        Warns
        -----
        UserWarning
            If the samples seem to lack their ``sample_domain``, or to be no whole domain, or if
            their domain's calibration seems unsound.
        """
        description, samples = self._check(*self._read(X))
        domains = read_domains(sample_domain, len(samples.array), self.means_)
        self._warn_of_misuse(sample_domain, domains)
        return self._move(description, samples, domains)

    def _warn_of_misuse(self, sample_domain: Any, domains: Domains) -> None:
        if self.strength == 0:
            return
        if list(self.means_) != [None]:  # There the missing names are the cause.
            domain_warnings.warn_of_doubts(self._doubts, domains)
        is_refused = self.unseen == "raise" and None not in self.means_
        if sample_domain is None and not is_refused:
            domain_warnings.warn_of_unnamed(list(self.means_), self._calibrated)

    def _fitted_point(self) -> Array:
        return self.reference_

    def _sample_labels(self, n_samples: int, sample_domain: Any = None) -> tuple[Array, ...]:
        domains = read_domains(sample_domain, n_samples, self.means_)
        labels = known_domain_of_each(domains, self.means_)
        self._warn_of_misuse(sample_domain, domains)
        return () if sample_domain is None else (labels,)

    def _check(self, description: Description, samples: Input) -> tuple[Description, Input]:
        require_number(self.strength, "strength", at_least=0, at_most=1)
        require_flag(self.rescale, "rescale")
        require_choice(self.unseen, "unseen", ("batch", "raise"))
        description = riemannian_counterpart(description)
        description.point_format.check(samples)
        return description, samples

    def _fit(self, X: ArrayLike, y: Any, sample_domain: Any) -> tuple[Description, Input, Domains]:
        space, description, samples = self._read_training(X)
        description, samples = self._check(description, samples)
        domains = read_domains(sample_domain, len(samples.array))
        any_point = description.point_format.clean(samples.array[:1])[0]
        description.require_translations(any_point, self.rescale)
        given = read_classes(y, len(samples.array))
        labels = without_unlabelled(given, set())
        if labels != given:
            domain_warnings.warn_of_unlabelled()
        found = find_domain_means(description, samples, domains, labels, {})
        for domain, each in found.items():
            remedy = "Leave it out of fit, and calibrate it with partial_fit once it has more."
            require_samples(domain, each.n_distinct, 2, remedy)
        labelled = [each for each in found.values() if set(each.mix) != {None}]
        unlabelled = [each for each in found.values() if each not in labelled]
        with description.job(len(labels)):
            plain = plain_means(labelled)
        means = np.stack([each.mean.point for each in found.values()])
        spread = float(np.mean([each.spread for each in found.values()]))
        with description.measuring(Input(means, "the means", atol=samples.tolerance)):
            reference = means_of(description, [means], [np.ones(len(means))])[0].point
            landmarks = find_landmarks(description, reference, labelled, plain)
            usual_scatter = UsualScatter.of(plain + unlabelled)
            per_domain = attributes_by_domain(description, found, landmarks, (reference, spread))
        self._store(
            space,
            samples,
            reference_=reference,
            reference_spread_=spread,
            _landmarks=landmarks,
            _usual_scatter=tuple(usual_scatter),
            _calibrated=(),
            _metric_scales=metric_scales(description),
            _doubts={},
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
            raise ValueError(
                f"The domain {next(iter(unknown))!r} is unknown, and unseen='raise'. Pass a known "
                f"sample_domain, such as {next(iter(self.means_))!r}, or calibrate this one with "
                f"partial_fit. {ROUTING_REMEDY}"
            )
        goal = self._landmarks.get(None, (self.reference_, self.reference_spread_))
        usual = UsualScatter(*self._usual_scatter)
        remedy = f"{_CALIBRATE} If it is a known domain, name it in sample_domain. {ROUTING_REMEDY}"
        found = find_domain_means(description, samples, unknown, [None] * len(samples.array), {})
        motions = []
        for domain, batch in found.items():
            require_samples(domain, batch.n_distinct, ENOUGH_SAMPLES, remedy)
            if self.strength > 0:
                domain_warnings.warn_of_scatter(domain, batch, usual, self.rescale)
            start = batch.mean.point, batch.spread
            motion = motion_between(description, start, goal, self.strength, self.rescale)
            motions.append((motion, unknown[domain]))
        return motions

    def _known_motion(self, description: Description, domain: Hashable) -> Motion:
        key = domain, self.strength, self.rescale
        if key not in self._motions:
            require_samples(domain, Summary(*self._summaries[domain]).n_distinct, 2, _CALIBRATE)
            start = self.means_[domain], self.spreads_[domain]
            goal = self._goals[domain]
            self._motions[key] = motion_between(
                description, start, goal, self.strength, self.rescale
            )
        return self._motions[key]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_motions": {}} if "_motions" in state else state
