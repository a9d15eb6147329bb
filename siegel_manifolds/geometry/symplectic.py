"""The symplectic group: the motions of Siegel's space."""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry import sampling
from siegel_manifolds.geometry.charts import chart_named
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.maps import Model, convert
from siegel_manifolds.inputs import (
    Array,
    ArrayLike,
    Flaw,
    Input,
    as_matrices,
    batch_shape,
    detach,
    raise_first,
    read,
    require_count,
    require_finite,
    takes_tensors,
    takes_tensors_without_gradient,
    to_backend,
)
from siegel_manifolds.linalg import singular, symplectic
from siegel_manifolds.linalg.matrices import (
    adjoint,
    blocks,
    from_spectrum,
    quarters,
    real_dilation,
    transpose,
)


@geometry_text()
class SymplecticGroup:
    """The real symplectic group: the motions of Siegel's space.

    Its elements are the real matrices ``g = [[A, B], [C, D]]`` of order 2n with $g^T J g = J$,
    for ``J = [[0, I], [-I, 0]]``: equation (81) of [1]_. They act on all three models, and
    preserve every invariant metric. Methods take and return this real form, and have gradients.

    Parameters
    ----------
    n : int
        The order of the points acted on.

    Attributes
    ----------
    shape : tuple of int
        The shape of one element: (2n, 2n).
    dim : int
        The real dimension, n (2n + 1).

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> group = SymplecticGroup(1)
    >>> group.act(group.translation([[2 + 4j]]), [[1j]])
    array([[2.+4.j]])
    """

    def __init__(self, n: int) -> None:
        self.n = require_count(n, "n", 1)
        self.dim = self.n * (2 * self.n + 1)
        self.shape = (2 * self.n, 2 * self.n)

    @property
    def identity(self) -> np.ndarray:
        """The neutral element."""
        return to_backend(np.eye(2 * self.n))

    @takes_tensors_without_gradient
    def belongs(self, element: ArrayLike, atol: float = 1e-10) -> Array:
        """Tell which matrices are real and symplectic.

        Parameters
        ----------
        element : array-like of shape (..., 2n, 2n)
            The samples to test. Those of another shape do not belong.
        atol : float
            The error to allow in each entry of $g^{-1} g$, relative to the terms of its sum.

        Returns
        -------
        ndarray of bool, shape (...)
            Whether each sample is an element.
        """
        given = read(element, "element")
        array = given.array
        if array.shape[-2:] != self.shape:
            return np.zeros(array.shape[:-2], bool)[()]
        tolerance = max(atol, given.tolerance)
        usable = (np.isfinite(array) & np.isreal(array)).all(axis=(-2, -1))
        real = np.where(usable[..., None, None], array.real, 0).astype(float)
        return usable & (symplectic.defect(real) <= tolerance)

    def _read(self, element: ArrayLike, name: str) -> Input:
        element = read(element, name)
        if element.array.dtype.kind == "c":
            raise TypeError(f"{name} must be in real form. Use from_disk_form first.")
        elements = as_matrices(element, name, 2 * self.n, real=True)
        defect = symplectic.defect(detach(require_finite(elements)))
        flaw = Flaw(
            defect > elements.tolerance,
            lambda index: (
                f"is not symplectic: g.T @ J @ g differs from J by {defect[index]:.3g}, "
                "relatively. Build elements with translation, rotation and compose. To learn "
                "one, learn what they take: an optimiser's step in its entries leaves the group. "
                "If it was built from elements in single precision, cast it to float32."
            ),
        )
        raise_first([flaw], name)
        return elements

    def random_point(
        self, n_samples: int = 1, bound: float = 1.0, *, random_state: sampling.RandomState = None
    ) -> np.ndarray:
        """Draw motions: a uniform rotation about the origin, and then a translation.

        Parameters
        ----------
        n_samples : int
            The number of elements.
        bound : float
            The origin moves by a Kobayashi distance that is uniform on ``[0, 3 * bound]``.
        %(draws)s

        Returns
        -------
        ndarray of shape (n_samples, 2n, 2n)
            Elements of the group. As in geomstats, one sample has no leading axis.
        """
        rng = sampling.generator(random_state)
        batch = sampling.sample_shape(n_samples)
        whitened = sampling.displacement(rng, batch, self.n, bound)
        exponents, vectors = np.linalg.eigh(real_dilation(whitened))
        turn = self.rotation(sampling.haar_unitary(rng, batch, self.n))
        return to_backend(from_spectrum(vectors, np.exp(0.5 * exponents)) @ turn)

    @takes_tensors
    def compose(self, element_a: ArrayLike, element_b: ArrayLike) -> np.ndarray:
        """Return the motion that applies ``element_b`` and then ``element_a``.

        Parameters
        ----------
        element_a, element_b : array-like of shape (..., 2n, 2n)
            Elements of the group, in real form. Their leading axes broadcast.

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            The matrix products.

        Raises
        ------
        ValueError
            If a sample is not symplectic. The message names it.
        TypeError
            If the elements are complex. Use `from_disk_form` first.
        """
        return self._read(element_a, "element_a").array @ self._read(element_b, "element_b").array

    @takes_tensors
    def inverse(self, element: ArrayLike) -> np.ndarray:
        """Return the inverse motion, ``[[D.T, -B.T], [-C.T, A.T]]``.

        Parameters
        ----------
        %(element)s

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            The inverses.

        Raises
        ------
        ValueError
            If a sample is not symplectic. The message names it.
        TypeError
            If the elements are complex. Use `from_disk_form` first.
        """
        return symplectic.inverse(self._read(element, "element").array)

    @takes_tensors
    def to_disk_form(self, element: ArrayLike) -> np.ndarray:
        r"""Return the complex form of a motion, which acts on the Poincaré disk.

        It is ``[[A, B], [conj B, conj A]]``, as in equation (116) of [1]_, and acts as

        $$W \mapsto (A W + B) (\bar B W + \bar A)^{-1}.$$

        That corrects equation (119).

        Parameters
        ----------
        %(element)s

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            The same motions, in complex form.

        Raises
        ------
        ValueError
            If a sample is not symplectic. The message names it.
        TypeError
            If the elements are complex. Use `from_disk_form` first.

        References
        ----------
        %(paper)s
        """
        return symplectic.disk_form(self._read(element, "element").array)

    @takes_tensors
    def from_disk_form(self, element: ArrayLike) -> np.ndarray:
        """Return the real form of a motion. It undoes `to_disk_form`.

        Parameters
        ----------
        element : array-like of shape (..., 2n, 2n)
            Motions in the complex form ``[[A, B], [conj B, conj A]]``.

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            The same motions, in real form.

        Raises
        ------
        ValueError
            If a sample is not of that form, or is not symplectic.
        """
        elements = as_matrices(element, "element", 2 * self.n)
        turn, shift, lower_left, lower_right = quarters(detach(require_finite(elements)))
        gap = np.abs(lower_left - shift.conj()) + np.abs(lower_right - turn.conj())
        gap = gap.max(axis=(-2, -1))
        flaw = Flaw(
            gap > elements.tolerance * np.abs(turn).max(axis=(-2, -1)),
            lambda index: (
                f"is not of the form [[A, B], [conj B, conj A]]: off by {gap[index]:.3g}."
            ),
        )
        raise_first([flaw], "element")
        real_form = elements._replace(array=symplectic.real_form(*quarters(elements.array)[:2]))
        return self._read(real_form, "element").array

    @takes_tensors
    def act(self, element: ArrayLike, point: ArrayLike, model: Model = "upper") -> np.ndarray:
        r"""Move points of any model.

        In the upper space the action is equation (78) of [1]_:

        $$Z \mapsto (A Z + B) (C Z + D)^{-1}.$$

        `CayleyMap` and `PoincareToKlein` carry it to the disks.

        Parameters
        ----------
        %(element)s
        point : array-like of shape (..., n, n)
            Symmetric points of ``model``. The leading axes of both arguments broadcast.
        %(model)s

        Returns
        -------
        ndarray of shape (..., n, n)
            The moved points, in the same model.

        Raises
        ------
        ValueError
            If a sample is not valid, or float64 cannot tell a result from the boundary of the
            space. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        chart = chart_named(model, "model")(self.n)
        elements = self._read(element, "element")
        points = chart.read(point, "point")
        batch_shape(elements, points)
        point = chart.frame(points).point
        if model == "klein":
            moved = self.act(elements, convert(point, "klein", "poincare"), "poincare")
            return convert(moved, "poincare", "klein")
        element = elements.array
        a, b, c, d = quarters(element if model == "upper" else symplectic.disk_form(element))
        moved = anp.linalg.solve(transpose(c @ point + d), transpose(a @ point + b))
        return chart.result(moved, "the moved point")

    @takes_tensors
    def translation(self, point: ArrayLike, model: Model = "upper") -> np.ndarray:
        r"""Return a motion that takes the origin of a model to a given point.

        For the point $X + iY$ of the upper space, it is

        $$Z \mapsto X + Y^{1/2} Z Y^{1/2}.$$

        For the point $A$ of the Poincaré disk, it is the inverse of $\Phi_A$ in equation (101)
        of [1]_.

        Parameters
        ----------
        point : array-like of shape (..., n, n)
            Symmetric points of ``model``.
        %(model)s

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            Elements of the group, in real form.

        Raises
        ------
        ValueError
            If a sample is not a point of the model. The message names the sample and the cause.

        References
        ----------
        %(paper)s
        """
        chart = chart_named(model, "model")(self.n)
        frame = chart.frame(chart.read(point, "point"))
        if model == "klein":
            return self.translation(convert(frame.point, "klein", "poincare"), "poincare")
        # A polar factor makes the Cholesky factor Hermitian, and is smooth at repeated values.
        polar = singular.apply(frame.left, singular.SIGN)
        inverse_root = adjoint(polar @ frame.left_inverse)
        if model == "poincare":
            return symplectic.real_form(inverse_root, frame.point @ anp.conj(inverse_root))
        root = frame.left @ transpose(polar)
        return blocks(root, anp.real(frame.point) @ inverse_root, 0 * root, inverse_root)

    @takes_tensors
    def rotation(
        self, unitary: ArrayLike, center: ArrayLike | None = None, model: Model = "upper"
    ) -> np.ndarray:
        r"""Return the motion that fixes a centre, and turns the space by a unitary matrix.

        About the origin of either disk, it is the element (120) of [1]_:

        $$W \mapsto U W U^T.$$

        `translation` carries it to any other centre.

        Parameters
        ----------
        unitary : array-like of shape (..., n, n)
            The unitary matrices U.
        center : array-like of shape (..., n, n), optional
            The points of ``model`` to fix; by default its origin.
        %(model)s

        Returns
        -------
        ndarray of shape (..., 2n, 2n)
            Elements of the group, in real form.

        Raises
        ------
        ValueError
            If a matrix is not unitary, or a centre is not a point of the model.

        References
        ----------
        %(paper)s
        """
        unitaries = as_matrices(unitary, "unitary", self.n)
        turn = require_finite(unitaries)
        gap = np.abs(singular.singular_values(detach(turn)) - 1).max(axis=-1)
        flaw = Flaw(
            gap > unitaries.tolerance,
            lambda index: f"is not unitary: a singular value is {gap[index]:.3g} away from 1.",
        )
        raise_first([flaw], "unitary")
        chart = chart_named(model, "model")(self.n)
        turn = singular.apply(turn, singular.SIGN)
        centers = chart.read(chart.origin if center is None else center, "center")
        shift = self.translation(centers, model)
        return shift @ symplectic.real_form(turn, 0 * turn) @ symplectic.inverse(shift)
