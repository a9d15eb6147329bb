"""The way into PyTorch's Riemannian optimisers, which imports them only when asked."""

from typing import TYPE_CHECKING

from siegel_manifolds.geometry.protocols import Space, is_equipped

if TYPE_CHECKING:
    import geoopt


def geoopt_manifold(space: Space) -> "geoopt.Manifold":
    """Return an equipped space as a manifold for geoopt's parameters and optimisers.

    ``dist`` is the space's own distance. ``expmap``, ``logmap``, ``transp``, ``inner`` and
    the optimisers' steps are the exact Riemannian ones of the same points, also under a
    Kobayashi, Finsler, Hilbert or Thompson metric. It needs the ``torch`` extra.

    A metric's ``weights`` that are a ``torch.nn.Parameter`` are the manifold's parameter too.

    Parameters
    ----------
    space : equipped geomstats space
        One with a metric of this library or a multiple of one, or SPD or HPD matrices
        with the affine-invariant metric.

    Returns
    -------
    geoopt.Manifold
        Pass it as the ``manifold`` of a ``geoopt.ManifoldParameter``, whose last axes have
        the shape of the space's points.

    Raises
    ------
    TypeError
        If the space is not one of those, or its multiple has a gradient.
    ModuleNotFoundError
        If PyTorch or geoopt is not installed.
    """
    if not is_equipped(space):
        raise TypeError(
            f"space must be an equipped space, such as get_space('upper', 3); got {space!r}."
        )
    try:
        from siegel_manifolds.geometry.geoopt_bridge import GeooptManifold
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"geoopt_manifold needs {error.name}. Run pip install torch geoopt.", name=error.name
        ) from error
    return GeooptManifold(space)
