"""Names for equipped spaces."""

import contextlib
import pickle
from collections.abc import Callable, Mapping

from geomstats.geometry import spd_matrices as spd
from geomstats.geometry.hpd_matrices import HPDMatrices

from siegel_manifolds.geometry.adapter import with_fixed_weights
from siegel_manifolds.geometry.autoregressive.multiscale import MultiscaleSpace
from siegel_manifolds.geometry.autoregressive.space import AutoregressiveSpace
from siegel_manifolds.geometry.descriptions.point_formats import require_shape
from siegel_manifolds.geometry.descriptions.signal_points import refuse_signal_points
from siegel_manifolds.geometry.frobenius import FrobeniusMatrices
from siegel_manifolds.geometry.metrics.affine import HermitianAffineMetric
from siegel_manifolds.geometry.metrics.kobayashi import KobayashiMetric
from siegel_manifolds.geometry.metrics.thompson import SPDThompsonMetric
from siegel_manifolds.geometry.protocols import Space, is_equipped
from siegel_manifolds.geometry.spaces import SiegelKleinDisk, SiegelPoincareDisk, SiegelUpperSpace
from siegel_manifolds.inputs import Input, require_choice, require_count

Factory = Callable[[int], Space]
Carried = Mapping[str, bytes]
"""What registered names meant where an estimator was pickled: their factories, serialised."""

_DEFAULT_ORDER = 4


def _spd(metric: type) -> Factory:
    return lambda n: spd.SPDMatrices(n, equip=False).equip_with_metric(metric)


BUILT_IN: dict[str, Factory] = {
    "upper": SiegelUpperSpace,
    "poincare": SiegelPoincareDisk,
    "kobayashi": lambda n: SiegelPoincareDisk(n).equip_with_metric(KobayashiMetric),
    "klein": SiegelKleinDisk,
    "spd-affine": _spd(spd.SPDAffineMetric),
    "spd-log-euclidean": _spd(spd.SPDLogEuclideanMetric),
    "spd-bures-wasserstein": _spd(spd.SPDBuresWassersteinMetric),
    "spd-thompson": _spd(SPDThompsonMetric),
    "frobenius": lambda n: FrobeniusMatrices(n, n),
    "autoregressive": lambda n: AutoregressiveSpace(n, _DEFAULT_ORDER),
    "hpd-affine": lambda n: HPDMatrices(n, equip=False).equip_with_metric(HermitianAffineMetric),
    "multiscale": MultiscaleSpace,
}
_registered: dict[str, Factory] = {}


def register_metric(name: str, factory: Factory, *, overwrite: bool = False) -> None:
    """Give a name to a family of equipped spaces, for any estimator's ``space``.

    Parameters
    ----------
    name : str
        The name by which ``space=`` and `get_space` will know it.
    factory : callable
        ``factory(n)`` returns an equipped geomstats space, n being the length of the
        data's last axis.
    overwrite : bool
        Whether to replace an earlier registration. Built-in names are never replaced.

    Raises
    ------
    TypeError
        If the name is not a string or is empty, or the factory is not callable.
    ValueError
        If the name is built in, or is taken and ``overwrite`` is False.

    Notes
    -----
    An estimator takes the factory along into a pickle and to a parallel worker.

    Examples
    --------
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> register_metric("sphere", lambda n: Hypersphere(n - 1), overwrite=True)
    >>> get_space("sphere", 3).dim
    2
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string; got {name!r}.")
    if not callable(factory):
        raise TypeError(f"factory must be a function from n to an equipped space; got {factory!r}.")
    if name in BUILT_IN:
        raise ValueError(f"The name {name!r} is built in. Choose another.")
    if not overwrite and _registered.get(name, factory) is not factory:
        raise ValueError(f"The name {name!r} is taken. Choose another, or pass overwrite=True.")
    _registered[name] = factory


def available_metrics() -> list[str]:
    """List the names that an estimator's ``space`` and `get_space` take.

    Returns
    -------
    list of str
        The built-in names, then those given to `register_metric`.

    Examples
    --------
    >>> available_metrics()[:4]
    ['upper', 'poincare', 'kobayashi', 'klein']
    """
    return [*BUILT_IN, *_registered]


def is_ours(name: str, carried: Carried) -> bool:
    """Tell whether a name has its built-in meaning."""
    return name in BUILT_IN and not carried.get(name)


def get_space(name: str, n: int) -> Space:
    """Return a new equipped space for points whose last axis has length n.

    "autoregressive" and "multiscale" hold the points of their transformer's defaults here;
    estimators read every size from their data.

    Parameters
    ----------
    name : str
        One of `available_metrics`.
    n : int
        The length of a point's last axis: the order of its matrices.

    Returns
    -------
    equipped geomstats space
        Its metric is ``space.metric``.

    Raises
    ------
    ValueError
        If the name is unknown, or n is below 1.
    TypeError
        If a registered factory returns no equipped space.

    Examples
    --------
    >>> get_space("kobayashi", 3)
    <SiegelPoincareDisk(3) with KobayashiMetric>
    """
    return named_space(name, n, {}, "name")


def _require_known(name: str, carried: Carried, parameter: str) -> None:
    require_choice(name, parameter, list(dict.fromkeys([*available_metrics(), *carried])))


def _factory(name: str, carried: Carried) -> Factory:
    if is_ours(name, carried):
        return BUILT_IN[name]
    code = carried.get(name)
    if code is None:
        return _registered[name]
    try:
        return pickle.loads(code)
    except (ImportError, AttributeError):  # The program has moved it, and may register it anew.
        if name not in _registered:
            raise
        return _registered[name]


def named_space(name: str, n: int, carried: Carried, parameter: str = "space") -> Space:
    """Do what `get_space` does, for an estimator that may carry names of its own."""
    _require_known(name, carried, parameter)
    space = _factory(name, carried)(require_count(n, "n", 1))
    if not is_equipped(space):
        raise TypeError(f"The factory of {name!r} must return an equipped space; got {space!r}.")
    return space


def resolve(space: str | Space, samples: Input, carried: Carried) -> Space:
    """Return an estimator's ``space``; a registered name takes its size from the data."""
    if not isinstance(space, str):
        if not is_equipped(space):
            raise TypeError(
                "space must be a registered name or a geomstats space equipped with a "
                f"metric, such as 'upper' or SiegelUpperSpace(3); got {space!r}."
            )
        return with_fixed_weights(space)  # Training goes on, but a fit keeps what it saw.
    _require_known(space, carried, "space")
    shape = samples.array.shape
    if space == "frobenius" and len(shape) == 3 and 0 not in shape:
        return FrobeniusMatrices(*shape[1:])
    if not is_ours(space, carried):
        require_shape(samples, ("...",))
    elif space == "multiscale":
        return MultiscaleSpace.from_points(samples)
    elif space == "autoregressive":
        refuse_signal_points(samples, "space='autoregressive'", point=(1, 1, 1))
        require_shape(samples, ("order + 1", "n", "n"))
        return AutoregressiveSpace(shape[-1], shape[1] - 1)
    else:
        refuse_signal_points(samples, f"space={space!r}")
        require_shape(samples, ("n", "n"))
    return named_space(space, shape[-1], carried)


def export(carried: Carried, only: str | None = None) -> Carried:
    """Serialise what all names mean to an estimator, or ``only`` one of them."""
    exported = {}
    for name, factory in list(_registered.items()):
        if only in (None, name) and name not in carried:
            import cloudpickle

            # A factory may hold anything. If it cannot be pickled, its name is left behind.
            with contextlib.suppress(Exception):
                exported[name] = cloudpickle.dumps(factory)
    return exported | {name: code for name, code in carried.items() if only in (None, name)}
