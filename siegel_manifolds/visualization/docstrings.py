"""Text that the docstrings of several plots share."""

from siegel_manifolds._docstrings import shared_text

plot_text = shared_text(
    model="""
    model : {"upper", "poincare", "klein"}
        The model that holds the points, and that is drawn.
    """,
    ball="""
    ball : fitted MinimaxCenter, or a pipeline that ends in one
        The ball from whose centre the samples are measured.
    X : array-like of shape (n_samples, ...)
        What ``ball.predict`` takes: points, or for a pipeline windows.
    times : array-like of shape (n_samples,), optional
        The place of each sample on the horizontal axis. The default is its index.
    ax : Axes, optional
        Where to draw. The default is the current axes.
    sample_domain : hashable or array-like of shape (n_samples,), optional
        The samples' domains, for a `Recentering` in the pipeline.
    **style : dict
        Keywords for the matplotlib call that draws, such as ``color``.
    """,
    ax="""
    ax : Axes, optional
        Where to draw. The default is the current axes.
    **style : dict
        Keywords for the matplotlib call that draws, such as ``color``.
    """,
)
