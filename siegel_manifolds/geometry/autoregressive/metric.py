"""The product metric of autoregressive models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from siegel_manifolds.geometry.autoregressive.docstrings import signal_text
from siegel_manifolds.geometry.autoregressive.norms import AutoregressiveNorms, per_sample
from siegel_manifolds.geometry.autoregressive.stacks import FactorStack
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    as_numbers,
    detach,
    require_choice,
    takes_a_gradient,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.inputs.tensors import is_learnt, read_gradient, uses_weights


def _read_weights(weights: str | ArrayLike, order: int, count: int) -> Any:
    if isinstance(weights, str):
        tapered = np.resize(np.arange(order, 0, -1) / 4, count - 1)
        named = {
            "fisher": [1.0] + [0.5] * (count - 1),
            "kahler": [order + 1.0, *tapered],
            "geomstats": [1.0, *tapered],
        }
        return np.array(named[require_choice(weights, "weights", tuple(named))])
    values = detach(as_numbers(weights, "weights"))
    real = values.shape == (count,) and values.dtype.kind != "c"
    if not (real and np.all((values > 0) & (values < np.inf))):
        raise ValueError(
            f"weights must be a name, or {count} finite numbers above 0: one for the "
            f"covariance and one per coefficient; got {weights!r}."
        )
    return weights if is_learnt(weights) else values.astype(float)


@signal_text
class AutoregressiveMetric(AutoregressiveNorms):
    r"""The product metric of a covariance and its reflection coefficients.

    $$d^2 = w_0 d(R, R')^2 + \sum_k w_k d(\Omega_k, \Omega'_k)^2$$

    The covariances $R$ are at their affine-invariant distance, and the coefficients $\Omega_k$ at
    that of `SiegelRiemannianMetric` [1]_. Its curvature is not positive. Below, ``point_shape``
    is the space's ``shape``.

    Parameters
    ----------
    space : AutoregressiveSpace or MultiscaleSpace
        The space to measure on.
    weights : {"fisher", "kahler", "geomstats"} or array-like of shape (1 + n_coefficients,)
        With p the order, "fisher" is $w_0 = 1$ and $w_k = 1/2$: the Fisher information per
        sample at white noise. "kahler" is $w_0 = p + 1$ and $w_k = (p + 1 - k) / 4$: in each
        factor, the Hessian of minus the log-determinant of the block-Toeplitz matrix.
        "geomstats" has those $w_k$ and $w_0 = 1$, as its ``ProductHPDMatricesAndSiegelDisks``.
        In a `MultiscaleSpace`, every lag gets the same $w_k$. A ``torch.nn.Parameter``, or any
        array with a gradient, is kept and can be learnt. It is read at every call, and the
        metric measures by its absolute values.

    Attributes
    ----------
    weights : ndarray or tensor of shape (1 + n_coefficients,)
        The covariance's weight, and then each coefficient's.

    References
    ----------
    %(block_toeplitz)s
    """

    has_nonpositive_curvature = True

    def __init__(
        self, space: Any, weights: Literal["fisher", "kahler", "geomstats"] | ArrayLike = "fisher"
    ) -> None:
        if not isinstance(getattr(space, "_stack", None), FactorStack):
            raise TypeError(
                "AutoregressiveMetric needs an AutoregressiveSpace or a MultiscaleSpace; got "
                f"{type(space).__name__}."
            )
        self.weights = _read_weights(weights, space.order, space.shape[0])
        super().__init__(space)

    def _usable_weights(self, sizes: Array) -> Array:
        """Return the weights to measure by, from the absolute values of learnt ones."""
        values = detach(sizes)
        if not np.all((values > 0) & (values < np.inf)):
            raise ValueError(f"The learnt weights must stay finite, and none be 0; got {values}.")
        return sizes

    @takes_tensors
    def exp(self, tangent_vec: ArrayLike, base_point: ArrayLike) -> Array:
        """Return where the geodesic with this velocity is at time 1.

        Parameters
        ----------
        tangent_vec : array-like of shape (..., *point_shape)
            The velocities at ``base_point``: finite, and with the symmetry that the points have.
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., *point_shape)
            The points reached. Each is as far from its base point as its vector's `norm`.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        """
        return self._stack.join(self._each("exp", tangent_vec=tangent_vec, base_point=base_point))

    @takes_tensors
    def log(self, point: ArrayLike, base_point: ArrayLike) -> Array:
        """Return the velocity of the geodesic that reaches ``point`` at time 1.

        Parameters
        ----------
        point : array-like of shape (..., *point_shape)
            The points to reach.
        %(base_point)s

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors at ``base_point``, which `exp` takes to ``point``.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self._stack.join_vectors(self._each("log", point=point, base_point=base_point))

    @takes_tensors
    def geodesic(
        self,
        initial_point: ArrayLike,
        end_point: ArrayLike | None = None,
        initial_tangent_vec: ArrayLike | None = None,
    ) -> Callable[[ArrayLike], Array]:
        """Return a geodesic, as a function of time.

        Parameters
        ----------
        initial_point : array-like of shape (..., *point_shape)
            The points at time 0. The leading axes of all arguments broadcast.
        end_point : array-like of shape (..., *point_shape), optional
            The points at time 1.
        initial_tangent_vec : array-like of shape (..., *point_shape), optional
            The velocities at time 0. Give either this or ``end_point``.

        Returns
        -------
        callable
            Takes one time or a list of them, and returns shape (..., n_times, *point_shape).
            As in geomstats, one time keeps its axis. Times may lie outside [0, 1].

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.
        """
        paths = self._each(
            "geodesic",
            initial_point=initial_point,
            end_point=end_point,
            initial_tangent_vec=initial_tangent_vec,
        )
        return takes_tensors(lambda t: self._stack.join([path(t) for path in paths]))

    @takes_tensors
    def parallel_transport(
        self,
        tangent_vec: ArrayLike,
        base_point: ArrayLike,
        direction: ArrayLike | None = None,
        end_point: ArrayLike | None = None,
    ) -> Array:
        """Transport vectors along the geodesic given by ``direction`` or ``end_point``.

        Parameters
        ----------
        %(tangent_vec)s
        %(base_point)s
        direction : array-like of shape (..., *point_shape), optional
            The velocity of the geodesic, which is followed for unit time.
        end_point : array-like of shape (..., *point_shape), optional
            The end of the geodesic. Give either this or ``direction``.

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors at the end of the geodesic, with the same inner products.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        start = {"tangent_vec": tangent_vec, "base_point": base_point}
        parts = self._each("parallel_transport", **start, direction=direction, end_point=end_point)
        return self._stack.join_vectors(parts)

    @takes_tensors_without_gradient
    def injectivity_radius(self, base_point: ArrayLike | None = None) -> Array:
        """Return infinity for each base point.

        Parameters
        ----------
        base_point : array-like of shape (..., *point_shape), optional
            Points of the space; by default its origin.

        Returns
        -------
        ndarray of shape (...)
            Infinities.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.
        """
        return self._each("injectivity_radius", base_point=base_point)[0]

    @takes_tensors
    def curvature(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        tangent_vec_c: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Return ``R(a, b)c``, with geomstats' sign.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, tangent_vec_c : array-like of shape (..., *point_shape)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors at ``base_point``.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        plane = {"tangent_vec_a": tangent_vec_a, "tangent_vec_b": tangent_vec_b}
        parts = self._each("curvature", **plane, tangent_vec_c=tangent_vec_c, base_point=base_point)
        return self._stack.join_vectors(parts)

    @uses_weights
    @takes_tensors
    def sectional_curvature(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Return the curvature of the plane of two vectors; 0 if they span none.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., *point_shape)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (...)
            One real number for each pair of vectors.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        a = self.normalize(self._stack.read(tangent_vec_a, "tangent_vec_a"), base_point)
        b = self.normalize(self._stack.read(tangent_vec_b, "tangent_vec_b"), base_point)
        across = b - per_sample(self.inner_product(a, b, base_point)) * a
        spans_plane = self.norm(across, base_point) > 1e-12
        across = self.normalize(across, base_point)
        bend = self.curvature(a, across, across, base_point)
        return self.inner_product(bend, a, base_point) * spans_plane

    @takes_a_gradient
    @uses_weights
    @takes_tensors_without_gradient
    def riemannian_gradient(
        self, gradient: ArrayLike, base_point: ArrayLike, *, convention: str | None = None
    ) -> Array:
        """Turn the gradient in a point's entries into the Riemannian one.

        Parameters
        ----------
        gradient : array-like of shape (..., *point_shape)
            The gradient of a real function f in the entries of ``base_point``.
        %(base_point)s
        convention : {"euclidean", "autograd"}, optional
            At ``Z = X + iY``, "euclidean" is ``df/dX + i df/dY``, as in PyTorch and pymanopt:
            twice the Wirtinger derivative in the conjugate of Z. "autograd" is its conjugate,
            as in autograd and JAX. A real gradient needs none, and a tensor's is "euclidean"
            by default.

        Returns
        -------
        ndarray of shape (..., *point_shape)
            Tangent vectors. ``exp(-step * result, base_point)`` is a step of gradient descent.

        Raises
        ------
        ValueError
            If a point is outside the space, or a gradient is not finite. The message names the
            sample and the cause.
        TypeError
            If the gradient is complex, is not a tensor, and has no ``convention``.
        """
        euclidean = read_gradient(gradient, convention)
        parts = self._each("_from_euclidean", gradient=euclidean, base_point=base_point)
        return self._stack.join_vectors(parts) / self.weights[:, None, None]
