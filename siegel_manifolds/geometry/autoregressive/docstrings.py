"""The parameters that the signal spaces' docstrings share; see `siegel_manifolds._docstrings`."""

from siegel_manifolds.geometry.docstrings import geometry_text

signal_text = geometry_text(
    "*point_shape",
    channels="""
    n : int
        The number of channels.
    """,
    points="""
    points : array-like of shape (..., *point_shape)
        Points of the space.
    """,
    block_toeplitz="""
    .. [1] B. Jeuris and R. Vandebril, "The Kähler Mean of Block-Toeplitz Matrices with Toeplitz
       Structured Blocks", 2016. https://doi.org/10.1137/15M102112X
    """,
)
