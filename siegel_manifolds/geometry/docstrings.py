"""The parameters that the geometry's docstrings share; see `siegel_manifolds._docstrings`.

``<point>`` stands for the shape of one point. A method's contract stands on the method.
"""

from collections.abc import Callable
from typing import TypeVar

from siegel_manifolds._docstrings import PAPER, shared_text

_Documented = TypeVar("_Documented", bound=Callable)

_ENTRIES = {
    "n": """
    n : int
        The order of the matrices.
    """,
    "equip": """
    equip : bool
        Whether to equip the space with its default metric.
    """,
    "symmetric": """
    symmetric : bool
        If False, the disk holds all matrices of norm below 1, as geomstats' ``Siegel`` does.
        That disk has no upper-space model and no symplectic action.
    """,
    "space_attributes": """
    shape : tuple of int
        The shape of one point: (<point>).
    dim : int
        The complex dimension.
    metric : geomstats metric
        It has ``dist``, ``exp``, ``log`` and ``geodesic``. ``equip_with_metric`` replaces it.
    """,
    "two_points": """
    point_a, point_b : array-like of shape (..., <point>)
        Points of the space. Their leading axes broadcast.
    """,
    "tangent_vec": """
    tangent_vec : array-like of shape (..., <point>)
        Tangent vectors at ``base_point``.
    """,
    "base_point": """
    base_point : array-like of shape (..., <point>)
        Points of the space. The leading axes of all arguments broadcast.
    """,
    "base_point_or_origin": """
    base_point : array-like of shape (..., <point>), optional
        Points of the space; by default its origin. The leading axes of all arguments broadcast.
    """,
    "draws": """
    random_state : int, Generator, RandomState or None
        The source of the draws. None is the global one, which geomstats' ``random.seed`` sets.
    """,
    "element": """
    element : array-like of shape (..., 2n, 2n)
        Elements of the symplectic group, in real form.
    """,
    "model": """
    model : {"upper", "poincare", "klein"}
        The model that the points are in.
    """,
    "paper": PAPER,
}


def geometry_text(point: str = "n, n", **entries: str) -> Callable[[_Documented], _Documented]:
    """Return a decorator that fills in the shared entries and these, for points of this shape."""
    texts = _ENTRIES | entries
    return shared_text(**{name: text.replace("<point>", point) for name, text in texts.items()})
