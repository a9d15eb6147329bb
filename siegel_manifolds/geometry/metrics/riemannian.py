"""Siegel's Riemannian metric."""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from geomstats.geometry.complex_riemannian_metric import ComplexRiemannianMetric

from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.frames import Frame
from siegel_manifolds.geometry.metrics.at_zero import AtZero
from siegel_manifolds.geometry.metrics.invariant import InvariantMetric
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Input,
    batch_shape,
    require_count,
    require_finite,
    takes_a_gradient,
    takes_tensors,
    takes_tensors_without_gradient,
)
from siegel_manifolds.inputs.tensors import read_gradient
from siegel_manifolds.linalg.matrices import adjoint, identity_like, ratio, real_inner, root

_WIDEST_GRAM_SPREAD = 3e4
"""Up to this ratio of ``cosh²(v / 2)``, a Gram matrix costs the distance under 1e-12."""


@geometry_text()
class SiegelRiemannianMetric(InvariantMetric, AtZero, ComplexRiemannianMetric):
    r"""Siegel's Riemannian metric: the 2-norm of the vector-valued distance.

    $$d(A, B) = \sqrt{v_1^2 + \dots + v_n^2}$$

    for the lengths $v$ of `vector_valued_dist`: equation (55) of [1]_. Between $iP$ and $iQ$
    it is the affine-invariant distance of SPD matrices, and at n = 1 the curvature is -1.
    That is geoopt's scale, and twice the distance of geomstats' ``Siegel``.

    Parameters
    ----------
    space : SiegelUpperSpace, SiegelPoincareDisk or SiegelKleinDisk
        The space to measure on. Points of the Klein disk are carried over by `PoincareToKlein`.

    Notes
    -----
    At $Z = X + iY$ in the upper space, and at $W$ in the Poincaré disk, the line element is

    $$ds^2 = \operatorname{tr}(Y^{-1} dZ \, Y^{-1} dZ^H),$$

    $$ds^2 = 4 \operatorname{tr}((I - W W^H)^{-1} dW \, (I - W^H W)^{-1} dW^H).$$

    These correct equations (54) and (98). In that disk, with $\Phi_A$, $L$ and $R$ as in
    `isometry`, and functions applied to singular values,

    $$\exp_A(V) = \Phi_{-A}(\tanh(L^{-1} V R^{-1})),$$

    $$\log_A(B) = L \operatorname{artanh}(\Phi_A(B)) R.$$

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> from siegel_manifolds import SiegelKleinDisk
    >>> disk = SiegelKleinDisk(2).equip_with_metric(SiegelRiemannianMetric)
    >>> print(disk.metric.dist(disk.origin, [[0.8, 0], [0, 0]]).round(6))  # log 3
    1.098612
    """

    has_nonpositive_curvature = True

    def _gauge(self, lengths: Array) -> Array:
        return root(anp.sum(lengths * lengths, axis=-1))

    def _slopes(self, lengths: Array, softness: float) -> Array:
        return ratio(lengths, self._gauge(lengths)[..., None])

    def _fixed_slopes(self) -> Array:
        return np.empty(0)

    def _gram_suffices(self, sinh: Array) -> Array:
        return sinh[:, 0] ** 2 < _WIDEST_GRAM_SPREAD * (1 + sinh[:, -1] ** 2)

    def _norm(self, vector: Array, base: Frame) -> Array:
        whitened = base.whiten(vector)
        return root(real_inner(whitened, whitened))

    @takes_tensors
    def inner_product(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        r"""Return the real inner product of tangent vectors.

        At $X + iY$ in the upper space, it is the
        real part of $\operatorname{tr}(Y^{-1} U Y^{-1} V^H)$.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., n, n)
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
        base, a, b = self._at(base_point, tangent_vec_a=tangent_vec_a, tangent_vec_b=tangent_vec_b)
        return real_inner(base.whiten(a), base.whiten(b))

    @takes_tensors
    def parallel_transport(
        self,
        tangent_vec: ArrayLike,
        base_point: ArrayLike,
        direction: ArrayLike | None = None,
        end_point: ArrayLike | None = None,
    ) -> Array:
        """Transport vectors in parallel along a geodesic.

        Parameters
        ----------
        %(tangent_vec)s
        %(base_point)s
        direction : array-like of shape (..., n, n), optional
            The velocity of the geodesic, which is followed for unit time.
        end_point : array-like of shape (..., n, n), optional
            The end of the geodesic. Give either this or ``direction``.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at the end of the geodesic, with the same inner products.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        if (direction is None) == (end_point is None):
            raise ValueError("Give exactly one of direction and end_point.")
        chart = self._chart
        vectors = chart.read(tangent_vec, "tangent_vec")
        base = self._read_base(base_point)
        if end_point is None:
            end_point = self.exp(chart.read(direction, "direction"), base)
        ends = chart.read(end_point, "end_point")
        batch_shape(vectors, base, ends)
        transport = chart.operation(self._numpy_transport, chart.kernels.transport)
        return transport.evaluate(base, ends, vectors)

    def _numpy_transport(self, base_point: Input, end_point: Input, vectors: Input) -> Array:
        base, vector = self._at(base_point, tangent_vec=vectors)
        end = self._chart.frame(end_point)
        return self._chart.clean(end.unwhiten(base.transport(base.whiten(vector), end)))

    @takes_tensors
    def curvature(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        tangent_vec_c: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        r"""Return the curvature tensor $R(a, b)c$.

        It has geomstats' sign: $\langle R(a, b)b, a \rangle$ is not positive. At the centre of
        the Poincaré disk,

        $$R(a, b)c = c (a^H b - b^H a) - (a b^H - b a^H) c.$$

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, tangent_vec_c : array-like of shape (..., n, n)
            Tangent vectors at ``base_point``.
        %(base_point_or_origin)s

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors at ``base_point``.

        Raises
        ------
        ValueError
            If a point is outside the space, or a vector is not tangent: not finite, or without
            the points' symmetry. The message names the sample and the cause.
        """
        base, *vectors = self._at(
            base_point,
            tangent_vec_a=tangent_vec_a,
            tangent_vec_b=tangent_vec_b,
            tangent_vec_c=tangent_vec_c,
        )
        a, b, c = map(base.whiten, vectors)
        left = a @ adjoint(b)
        right = adjoint(a) @ b
        bracket = (left - adjoint(left)) @ c - c @ (right - adjoint(right))
        return self._chart.clean(base.unwhiten(-0.25 * bracket))

    @takes_tensors
    def sectional_curvature(
        self,
        tangent_vec_a: ArrayLike,
        tangent_vec_b: ArrayLike,
        base_point: ArrayLike | None = None,
    ) -> Array:
        """Return the curvature of the plane of two vectors, between -1 and 0.

        As in geomstats, vectors that span no plane give 0.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like of shape (..., n, n)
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
        base, *vectors = self._at(
            base_point, tangent_vec_a=tangent_vec_a, tangent_vec_b=tangent_vec_b
        )
        a, b = map(base.whiten, vectors)
        squared_a = real_inner(a, a)
        squared_b = real_inner(b, b)
        along = real_inner(a, b) / (squared_a + (squared_a == 0))
        across = b - along[..., None, None] * a
        squared_area = squared_a * real_inner(across, across)
        halves = a @ adjoint(across), adjoint(a) @ across
        twist = sum(real_inner(x - adjoint(x), x - adjoint(x)) for x in halves)
        spans_plane = squared_area > 1e-24 * squared_a * squared_b
        return -twist * spans_plane / (8 * squared_area + ~spans_plane)

    @takes_tensors
    def dist_series(self, point_a: ArrayLike, point_b: ArrayLike, n_terms: int) -> Array:
        r"""Approximate the distance from below, by a series in the cross-ratio.

        With $R$ from `cross_ratio` and $m$ terms, it is equation (59) of [1]_:

        $$2 \sqrt{\operatorname{tr}(R S^2)}, \quad S = \sum_{k=0}^{m-1} \frac{R^k}{2k + 1}.$$

        It needs no eigenvalues, and converges slowly for far points.

        Parameters
        ----------
        %(two_points)s
        n_terms : int
            The number of terms, at least 1. It is l + 1 in the paper.

        Returns
        -------
        ndarray of shape (...)
            Lower bounds on `dist`.

        Raises
        ------
        ValueError
            If a sample is not a point of the space. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        require_count(n_terms, "n_terms", 1)
        start, end = self._frames(point_a=point_a, point_b=point_b)
        centred = start.sinh_to(end) @ anp.linalg.inv(start.cosh_to(end))
        ratio = centred @ adjoint(centred)
        series = 0 * identity_like(centred)
        for k in reversed(range(n_terms)):
            series = identity_like(ratio) / (2 * k + 1) + ratio @ series
        half_log = series @ centred
        return 2 * root(real_inner(half_log, half_log))

    @takes_a_gradient
    @takes_tensors_without_gradient
    def riemannian_gradient(
        self, gradient: ArrayLike, base_point: ArrayLike, *, convention: str | None = None
    ) -> Array:
        """Turn the gradient in a point's entries into the Riemannian one.

        Parameters
        ----------
        gradient : array-like of shape (..., n, n)
            The gradient of a real function f in the entries of ``base_point``.
        %(base_point)s
        convention : {"euclidean", "autograd"}, optional
            At ``Z = X + iY``, "euclidean" is ``df/dX + i df/dY``, as in PyTorch and pymanopt:
            twice the Wirtinger derivative in the conjugate of Z. "autograd" is its conjugate,
            as in autograd and JAX. A real gradient needs none, and a tensor's is "euclidean"
            by default.

        Returns
        -------
        ndarray of shape (..., n, n)
            Tangent vectors. ``exp(-step * result, base_point)`` is a step of gradient descent.

        Raises
        ------
        ValueError
            If a point is outside the space, or a gradient is not finite. The message names the
            sample and the cause.
        TypeError
            If the gradient is complex, is not a tensor, and has no ``convention``.
        """
        return self._from_euclidean(read_gradient(gradient, convention), base_point)

    def _from_euclidean(self, gradient: Input, base_point: ArrayLike) -> Array:
        """Return the tangent vector whose inner products are the gradient's Euclidean ones."""
        chart = self._chart
        given = chart.read(gradient, "gradient")
        bases = self._read_base(base_point)
        shape = (*batch_shape(given, bases), chart.n, chart.n)
        base = chart.frame(bases)
        cotangent = np.broadcast_to(np.conj(chart.clean(require_finite(given))), shape)
        pullback, _ = make_vjp(base.unwhiten)(np.zeros(shape, complex))
        return chart.clean(base.unwhiten(np.conj(pullback(cotangent))))
