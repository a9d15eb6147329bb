"""Two Gaussian laws, with densities against the space's own volume."""

from __future__ import annotations

import abc
import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from siegel_manifolds._docstrings import shared_text
from siegel_manifolds.data.measuring import distances_from
from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.adapter import describe
from siegel_manifolds.geometry.descriptions import Description, PointFormat
from siegel_manifolds.geometry.protocols import Space
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    Input,
    explained_by,
    in_double,
    raise_first,
    read,
    require_count,
    require_number,
    require_symmetric,
)
from siegel_manifolds.inputs.tensors import refuses_gradients
from siegel_manifolds.learning import registry
from siegel_manifolds.learning.common.lazy import LazyMethods, maps_over_dask
from siegel_manifolds.probability import normaliser
from siegel_manifolds.probability.tangent import Tangent, require_field, volumes_at

_law_text = shared_text(
    space_and_mean="""
    space : str or equipped geomstats space
        A name from `available_metrics`, which takes its size from the mean, or a space with
        its metric. That is Siegel's Riemannian metric, the affine-invariant one, a flat one, or
        a product of these.
    mean : array-like of shape point_shape
        A point of the space. The autoregressive and multiscale spaces hold real and complex
        signals, and there a real mean gives a law on the real points.
    """,
    attributes="""
    space : equipped geomstats space
        A copy of the space, with its metric.
    mean : ndarray of shape point_shape
        A copy of the mean, in double precision.
    """,
)


def isotropic_log_density(distances: Array, scale: float, log_normaliser: float) -> Array:
    """Return the log density of a Riemannian Gaussian at these distances from its mean."""
    with np.errstate(over="ignore"):  # Below the range of float64, minus infinity is right.
        return -((distances / scale) ** 2) / 2 - log_normaliser


def _as_stack(point_format: PointFormat, given: Input) -> tuple[Array, tuple[int, ...]]:
    """Check points with any leading axes; return them along one, and the shape of those axes."""
    shape = given.array.shape
    batch = shape[: max(len(shape) - len(point_format.shape), 0)]
    if shape[len(batch) :] != point_format.shape:
        wanted = ", ".join(map(str, ("...", *point_format.shape)))
        raise ValueError(f"{given.name} must have shape ({wanted}), but has shape {shape}.")
    point_format.require_dtype(given)
    stack = given._replace(array=given.array.reshape(-1, *point_format.shape))

    def unflattened(found: Flaw) -> Flaw:
        rows = np.arange(len(stack.array)).reshape(batch)
        return Flaw(found.failed.reshape(batch), lambda at: found.explain((int(rows[at]),)))

    def name_the_point() -> None:
        if len(batch) != 1:
            raise_first(list(map(unflattened, point_format.flaws(stack))), given.name)

    with explained_by(name_the_point):
        point_format.check(stack)
    return stack.array, batch


class Gaussian(LazyMethods, abc.ABC):
    """What the two laws share. They store their parameters, and nothing else."""

    space: Space
    mean: np.ndarray

    def __init__(self, space: str | Space, mean: ArrayLike) -> None:
        given = read(mean, "mean")
        as_stack = Input(given.array[None], "mean[None]", given.precision)
        # A copy keeps its metric if the user equips the space with another.
        self.space = copy.copy(registry.resolve(space, as_stack, {}))
        point_format = describe(self.space).point_format
        if given.array.shape != point_format.shape:
            raise ValueError(
                f"mean must be one point, of shape {point_format.shape}; it has shape "
                f"{given.array.shape}."
            )
        self.mean = np.array(point_format.clean(_as_stack(point_format, given)[0])[0])

    @classmethod
    def _of_fit(cls, space: Space, **parameters: Any) -> Self:
        """Return the law of parameters that need no checks."""
        law = object.__new__(cls)
        vars(law).update(parameters, space=space)
        return law

    def _take_hermitian_as_complex(self) -> None:
        """Read a real mean as a Hermitian matrix, since the real ones have their own space."""
        chart = describe(self.space).point_format.chart
        if chart is not None and chart.hermitian:
            self.mean = self.mean.astype(complex)

    @abc.abstractmethod
    def _log_density(self, description: Description, points: Array) -> Array:
        """Return the log density at a stack of points that have been checked."""

    @abc.abstractmethod
    def _draw_logarithms(self, tangent: Tangent, count: int, rng: Any) -> Array:
        """Return the coordinates of samples."""

    def _read_lazily(self, X: Any) -> Input:
        given = read(X, "points", lazy=True)
        describe(self.space).point_format.require_stack(given)
        return given

    def _preview(self, method: Callable[..., Array], samples: Input, *labels: Array) -> Array:
        return np.empty(0)

    @refuses_gradients
    def logpdf(self, points: ArrayLike) -> np.ndarray:
        """Return the logarithm of the density, against the volume of the space's metric.

        Parameters
        ----------
        points : array-like of shape (..., *point_shape)
            Points of the space. A Dask array with one leading axis gets a lazy answer.

        Returns
        -------
        ndarray of shape (...)
            The log density at each point.

        Raises
        ------
        ValueError
            If one is not a point of the space. The message names it and the cause.
        TypeError
            If the points ask for a gradient, or are complex while the law lives on real ones.
        """
        return self._logpdf(points)

    @maps_over_dask
    def _logpdf(self, points: ArrayLike) -> np.ndarray:
        description = describe(self.space)
        given = read(points, "points")
        with description.job(given.array.size // description.point_format.size):
            stack, batch = _as_stack(description.point_format, given)
            require_field(given, self.mean, "For a law on the complex ones, pass a complex mean.")
            return self._log_density(description, stack).reshape(batch)[()]

    def sample(self, n_samples: int = 1, random_state: sampling.RandomState = None) -> np.ndarray:
        """Draw independent points.

        Parameters
        ----------
        n_samples : int
            The number of points.
        random_state : int, Generator, RandomState or None
            An integer makes the draw repeatable.

        Returns
        -------
        ndarray of shape (n_samples, *point_shape)
            The points. A single one has its leading axis too.

        Raises
        ------
        ValueError
            If the law is so wide that float64 cannot hold one of the points. For a Riemannian
            Gaussian on real covariances, that begins where the order times the squared scale
            passes 20.
        """
        count = require_count(n_samples, "n_samples", 0)
        return self._draw(count, sampling.generator(random_state))

    def _draw(self, count: int, rng: Any) -> Array:
        description = describe(self.space)
        tangent = Tangent(description, self.mean)
        try:
            with description.job(count), np.errstate(all="ignore"):
                return tangent.decode(self._draw_logarithms(tangent, count, rng))
        except OverflowError as error:
            raise ValueError(
                "float64 cannot hold a sample of this law: it would lie on the boundary of the "
                "space, to rounding. Sample a narrower law. Its logpdf has no such limit."
            ) from error


@_law_text
class RiemannianGaussian(Gaussian):
    r"""The law whose density depends only on the distance from its mean.

    $$p(x) = \exp(-d(m, x)^2 / 2\sigma^2) \,/\, Z(\sigma)$$

    The constant $Z$ does not depend on the mean $m$. The likeliest mean of some points is their
    Fréchet mean. `GaussianMixture` with ``kind="riemannian"`` fits the law.

    Parameters
    ----------
    %(space_and_mean)s
    scale : float
        The $\sigma$ above. While it is small, it is the deviation of each tangent coordinate.

    Attributes
    ----------
    %(attributes)s
    scale : float
        The scale.

    Raises
    ------
    ValueError
        If the metric is a Finsler metric or has no known volume, or the mean is no point. Also
        if matrices have an order above 128, or their order times the scale is above 1,000.

    See Also
    --------
    WrappedGaussian : A law with a full covariance.

    References
    ----------
    S. Said, H. Hajri, L. Bombrun and B. C. Vemuri, arXiv:1607.06929.

    Examples
    --------
    >>> law = RiemannianGaussian("upper", [[1j]], scale=0.5)
    >>> law.logpdf([[[1j]], [[2j]]]).round(4)
    array([-0.5356, -1.4965])
    >>> law.sample(100, random_state=0).shape
    (100, 1, 1)
    """

    scale: float

    def __init__(self, space: str | Space, mean: ArrayLike, scale: float) -> None:
        super().__init__(space, mean)
        self._take_hermitian_as_complex()
        volumes = volumes_at(describe(self.space), self.mean)
        normaliser.require_order(volumes)
        largest = normaliser.largest_scale(volumes)
        self.scale = require_number(scale, "scale", above=0, at_most=largest)

    def __repr__(self) -> str:
        return f"<RiemannianGaussian of scale {self.scale:.4g} on {self.space!r}>"

    @property
    def log_normalizer(self) -> float:
        """The logarithm of the constant Z, which is minus the log density at the mean.

        Returns
        -------
        float
            It is finite, however large Z is.
        """
        return normaliser.log_normaliser(describe(self.space).volumes(self.mean), self.scale)

    def _log_density(self, description: Description, points: Array) -> Array:
        distances = distances_from(description, self.mean, points)
        return isotropic_log_density(distances, self.scale, self.log_normalizer)

    def _draw_logarithms(self, tangent: Tangent, count: int, rng: Any) -> Array:
        return tangent.draw_isotropic(count, rng, self.scale)


@_law_text
class WrappedGaussian(Gaussian):
    r"""The law of $\exp_m(u)$, for a normal tangent vector $u$ with mean zero.

    $$\log p(x) = \log N(u;\, 0, \Sigma) - J(u), \qquad u = \log_m x$$

    The exponential map stretches volume by $e^J$. `GaussianMixture` fits the law.

    Parameters
    ----------
    %(space_and_mean)s
    covariance : array-like of shape (dim, dim), or float
        The positive-definite $\Sigma$, in the coordinates that `TangentFeatures` has at the
        mean. A number is the variance of every coordinate.

    Attributes
    ----------
    %(attributes)s
    covariance : ndarray of shape (dim, dim)
        A copy of the covariance.

    Raises
    ------
    ValueError
        If the metric is a Finsler metric or has no known volume, the mean is no point, or the
        covariance has another size or is not positive definite.

    See Also
    --------
    RiemannianGaussian : A law with one scale.

    Examples
    --------
    >>> law = WrappedGaussian("upper", [[1j]], [[1.0, 0.0], [0.0, 0.25]])
    >>> law.logpdf([[[1j]], [[2j]]]).round(4)
    array([-1.1447, -1.4638])
    """

    covariance: np.ndarray

    def __init__(self, space: str | Space, mean: ArrayLike, covariance: ArrayLike) -> None:
        super().__init__(space, mean)
        description = describe(self.space)
        given = read(covariance, "covariance")

        def dim() -> int:
            return sum(volume.dim for volume in volumes_at(description, self.mean))

        if given.array.shape != (dim(), dim()):  # Its size may say that the points are real.
            self._take_hermitian_as_complex()
        self.covariance = _read_covariance(given, dim())

    def __repr__(self) -> str:
        return f"<WrappedGaussian in {len(self.covariance)} dimensions on {self.space!r}>"

    def _log_density(self, description: Description, points: Array) -> Array:
        tangent = Tangent(description, self.mean)
        root = np.linalg.cholesky(self.covariance)
        constant = np.log(root.diagonal()).sum() + tangent.dim * math.log(2 * math.pi) / 2
        out = np.empty(len(points))
        for span in description.point_format.spans(len(points)):
            vectors = tangent.encode(points[span])
            standard = solve_triangular(root, vectors.T, lower=True, check_finite=False).T
            out[span] = -np.vecdot(standard, standard) / 2 - tangent.log_stretch(vectors)
        return out - constant

    def _draw_logarithms(self, tangent: Tangent, count: int, rng: Any) -> Array:
        return rng.standard_normal((count, tangent.dim)) @ np.linalg.cholesky(self.covariance).T


def _read_covariance(given: Input, dim: int) -> Array:
    if np.iscomplexobj(given.array):
        raise TypeError(f"covariance must be real, but has dtype {given.array.dtype}.")
    if given.array.ndim == 0:
        return require_number(given.array.item(), "covariance", above=0) * np.eye(dim)
    if given.array.shape != (dim, dim):
        raise ValueError(
            f"covariance must be a number or have shape ({dim}, {dim}), since TangentFeatures "
            f"has {dim} coordinates at this mean; it has shape {given.array.shape}."
        )
    covariance = np.array(require_symmetric(in_double(given, True)))
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(covariance)
        raise ValueError(
            f"covariance is not positive definite: its smallest eigenvalue is {values[0]:.3g} and "
            f"its largest {values[-1]:.3g}. To estimate one from few points, fit a "
            "GaussianMixture, which shrinks it."
        ) from None
    return covariance
