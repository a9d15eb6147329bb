"""Refuse the uses of `Recentering` that would move samples wrongly, and say what to do."""

import reprlib
from collections.abc import Collection, Hashable, Iterable

import numpy as np

from siegel_manifolds._warnings import warn
from siegel_manifolds.inputs.domains import ROUTING_REMEDY
from siegel_manifolds.means.balanced import ENOUGH_SAMPLES, BalancedMean

_NEGLIGIBLE = 1e-3
"""A mean of a million samples errs by this share of their spread, however exactly it is found."""
_NOTICEABLE = 0.1
"""A mean of a hundred samples errs by this share of their spread, whatever their labels."""
_NAME_THE_TRAINING = (
    "Name the training domain, even if there is only one: fit(X, y, sample_domain='train'), "
    "or in a pipeline fit(X, y, recentering__sample_domain='train')."
)
_NAME_THEM = (
    f"{ROUTING_REMEDY} A named scorer, cross_val_predict and GridSearchCV.predict never hand it "
    "on: keep the default scoring, and predict with best_estimator_."
)


def require_converged(domain: Hashable, found: BalancedMean) -> None:
    """Raise if a domain's mean may be off by enough to matter."""
    if found.mean.residual > _NEGLIGIBLE:
        raise ValueError(
            f"The mean of the domain {domain!r} was not found: it may be off by "
            f"{found.mean.residual:.2g} of the domain's spread. Its samples lie too far apart "
            "for one mean, or too near the boundary of the space. Drop the remote ones, or "
            "split the domain."
        )


def require_samples(domain: Hashable, n_distinct: int, needed: int, remedy: str) -> None:
    """Raise if a domain has too few different samples for its mean."""
    if n_distinct < needed:
        raise ValueError(
            f"The domain {domain!r} has {n_distinct} sample{'s' * (n_distinct > 1)}, not counting "
            f"copies and outliers, but its mean needs at least {needed}. {remedy}"
        )


def require_known(domains: Iterable[Hashable], known: Collection[Hashable]) -> None:
    """Raise for the first domain whose mean has not been learnt, with both ways on."""
    for domain in domains:
        if domain in known:
            continue
        listed = reprlib.repr(list(known))
        if domain is None:
            arguments = "points"
            cause = (
                "These samples have no sample_domain, so their domain is unknown. If they are of "
                f"a known one, among {listed}, name it. {_NAME_THEM}"
            )
        else:
            arguments = f"points, sample_domain={domain!r}"
            cause = f"The domain {domain!r} is unknown. The known ones are {listed}."
        raise ValueError(
            f"{cause} For a new domain there are two ways on. "
            f"(1) Calibrate it with partial_fit({arguments}), on a few dozen samples that you do "
            "not score. In a pipeline, call that on the Recentering step, with the points that "
            "the steps before it give. Then no answer depends on the other samples of its call. "
            "(2) Set unseen='batch', in a pipeline by set_params(recentering__unseen='batch'). "
            "Each call then centres the domain on its own samples, so it must hold the whole "
            f"domain: {ENOUGH_SAMPLES} samples or more, with every class. Cross-validation by "
            "LeaveOneGroupOut needs this way, and its score has then seen the test samples."
        )


def require_one_reading(known: Collection[Hashable], calibrated: tuple[Hashable, ...]) -> None:
    """Raise if samples without a domain may be meant for another one than None.

    The training domains come first among the ``known`` ones, and ``calibrated`` are the latest.
    """
    if not calibrated:
        return
    was_fit_unnamed = next(iter(known)) is None
    if None not in calibrated:
        otherwise = (
            f"Or begin again, for a calibration that needs no name. {_NAME_THE_TRAINING}"
            if was_fit_unnamed
            else "Or calibrate without a sample_domain, and a plain predict will use that."
        )
        raise ValueError(
            f"These samples have no sample_domain, so the calibration of {calibrated[-1]!r} would "
            f"not be used. Name their domain. {ROUTING_REMEDY} {otherwise}"
        )
    if was_fit_unnamed:
        raise ValueError(
            "Neither fit nor partial_fit had a sample_domain, so the calibration has been blended "
            f"with the training set. {_NAME_THE_TRAINING} Then calibrate again."
        )


def warn_if_no_batch_is_centred(known: Collection[Hashable]) -> None:
    """Tell whoever asks for ``unseen="batch"`` that unnamed samples are of a known domain."""
    if list(known) == [None]:
        warn(
            "unseen='batch' moves nothing here: neither these samples nor those of fit have a "
            f"sample_domain, so they are of one domain. {_NAME_THE_TRAINING}"
        )


def require_placed_classes(
    labels: list[Hashable], found: dict[Hashable, BalancedMean], trained: Collection[Hashable]
) -> None:
    """Raise if a calibration's classes would pass for a shift. `fit` placed the ``trained``."""
    if set(labels) <= {None}:
        return
    if trained:
        for row, label in enumerate(labels):
            if label is not None and label not in trained:
                raise ValueError(
                    f"y[{row}] is {label!r}, a class that fit did not learn, so it would be "
                    "mistaken for a shift. Leave its samples out, or add them to those of fit."
                )
        return
    for domain, each in found.items():
        plain_offset = np.average(each.logarithms, axis=0, weights=each.cells.counts * each.counted)
        if len(each.mix) > 1 and np.linalg.norm(plain_offset) > _NOTICEABLE * each.spread:
            raise ValueError(
                f"The uneven classes of the domain {domain!r} would count equally, but fit had no "
                "labels and could not do the same. Give y to both, or to neither."
            )
