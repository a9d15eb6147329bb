"""The upper space, the Poincaré disk and the Klein disk."""

from __future__ import annotations

import autograd.numpy as anp
import numpy as np

from siegel_manifolds.geometry.charts import KleinChart, PoincareChart, UpperChart
from siegel_manifolds.geometry.docstrings import geometry_text
from siegel_manifolds.geometry.metrics.hilbert import HilbertMetric
from siegel_manifolds.geometry.metrics.riemannian import SiegelRiemannianMetric
from siegel_manifolds.geometry.spaces.base import SiegelSpace
from siegel_manifolds.inputs import Array
from siegel_manifolds.linalg import singular
from siegel_manifolds.linalg.matrices import identity_like, scaled


@geometry_text()
class SiegelUpperSpace(SiegelSpace):
    r"""Siegel's upper space: complex symmetric matrices with a positive-definite imaginary part.

    $$\{ Z = X + iY : Z = Z^T, \; Y \succ 0 \}$$

    is equation (52) of [1]_. The default metric is `SiegelRiemannianMetric`. The space also
    accepts `KobayashiMetric` and `SiegelFinslerMetric`.

    Parameters
    ----------
    %(n)s
    %(equip)s

    Attributes
    ----------
    %(space_attributes)s

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> space = SiegelUpperSpace(2)
    >>> print(space.metric.dist(space.origin, [[7.389056j, 0], [0, 1j]]).round(6))
    2.0
    """

    _kind = UpperChart

    def __init__(self, n: int, equip: bool = True) -> None:
        super().__init__(n, True, equip)

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric.

        Returns
        -------
        type
            The class that ``equip=True`` equips the space with.
        """
        return SiegelRiemannianMetric

    def _move_inside(self, matrix: np.ndarray, margin: float) -> np.ndarray:
        return anp.real(matrix) + 1j * raise_eigenvalues(anp.imag(matrix), margin, matrix)


def raise_eigenvalues(matrix: Array, margin: float, whole: Array) -> Array:
    """Raise the eigenvalues of Hermitian matrices to a share of the norm of ``whole``."""
    size = singular.singular_values(whole)[..., 0]
    floor = scaled(margin * (size + (size == 0)), identity_like(matrix))
    excess = matrix - floor
    # The polar factor holds the eigenvalues' signs, and has a derivative where they repeat.
    return floor + 0.5 * (excess + excess @ singular.apply(excess, singular.SIGN))


class _Disk(SiegelSpace):
    def _move_inside(self, matrix: np.ndarray, margin: float) -> np.ndarray:
        limit = 1 - margin
        clip = singular.OddFunction.from_derivative(
            lambda values: np.clip(values, -limit, limit), lambda values: abs(values) < limit
        )
        return singular.apply(matrix, clip)


@geometry_text()
class SiegelPoincareDisk(_Disk):
    r"""The Siegel disk with its invariant geometry: complex matrices of operator norm below 1.

    $$\{ W : W = W^T, \; I - W^H W \succ 0 \}$$

    is equation (96) of [1]_. The default metric is `SiegelRiemannianMetric`. The space also
    accepts `KobayashiMetric` and `SiegelFinslerMetric`.

    Parameters
    ----------
    %(n)s
    %(symmetric)s
    %(equip)s

    Attributes
    ----------
    %(space_attributes)s

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> SiegelPoincareDisk(1).belongs([[[0.5j]], [[1]]])
    array([ True, False])
    """

    _kind = PoincareChart

    def __init__(self, n: int, symmetric: bool = True, equip: bool = True) -> None:
        super().__init__(n, symmetric, equip)

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric.

        Returns
        -------
        type
            The class that ``equip=True`` equips the space with.
        """
        return SiegelRiemannianMetric


@geometry_text()
class SiegelKleinDisk(_Disk):
    r"""The Siegel disk with straight geodesics: complex matrices of operator norm below 1.

    $$\{ K : K = K^T, \; \| K \| < 1 \}$$

    is equation (137) of [1]_. The default metric is `HilbertMetric`, as in its Definition 2. The
    space also accepts `SiegelRiemannianMetric`, `KobayashiMetric` and `SiegelFinslerMetric`,
    carried over by `PoincareToKlein`.

    Parameters
    ----------
    %(n)s
    %(symmetric)s
    %(equip)s

    Attributes
    ----------
    %(space_attributes)s

    References
    ----------
    %(paper)s

    Examples
    --------
    >>> disk = SiegelKleinDisk(2)
    >>> print(disk.metric.dist(disk.origin, [[0.8, 0], [0, 0.1]]).round(6))  # log 3
    1.098612
    """

    _kind = KleinChart

    def __init__(self, n: int, symmetric: bool = True, equip: bool = True) -> None:
        super().__init__(n, symmetric, equip)

    @staticmethod
    def default_metric() -> type:
        """Return the class of the default metric.

        Returns
        -------
        type
            The class that ``equip=True`` equips the space with.
        """
        return HilbertMetric
