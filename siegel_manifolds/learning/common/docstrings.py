"""The text that the estimators' docstrings share; see `siegel_manifolds._docstrings`."""

from siegel_manifolds._docstrings import shared_text

estimator_text = shared_text(
    space="""
    space : str or equipped geomstats space
        A name from `available_metrics`, or a space with its metric.
        A name takes the size of the space from the points.
    """,
    verbose="""
    verbose : bool
        Whether to show a progress bar.
    """,
    random_state="""
    random_state : int, RandomState or None
        An integer makes the random choices repeatable.
    """,
    mean_descent="""
    tol : float
        The descent stops once the mean of the points' logarithms is this small, relative to
        their typical length.
    max_iter : int
        A ``ConvergenceWarning`` tells when this many steps did not find a mean.
    """,
    X="""
    X : array-like of shape (n_samples, *point_shape)
        Points of the space.
    """,
    y="""
    y : array-like of shape (n_samples,)
        The class of each sample.
    """,
    y_ignored="""
    y : None
        Ignored. It is there for scikit-learn's pipelines.
    """,
    sample_weight="""
    sample_weight : array-like of shape (n_samples,), optional
        A weight of k counts as k copies of the sample.
    """,
    input_features="""
    input_features : array-like of str, optional
        The names of the input's columns. They are only checked against those seen in `fit`.
    """,
    space_="""
    space_ : equipped geomstats space
        The space that was fitted, with its metric.
    """,
    n_features_in_="""
    n_features_in_ : int
        The length of a point's first axis.
    """,
)
"""Decorate a class with it, and a line such as ``%(X)s`` is filled in, in its methods too."""

ball_text = shared_text(
    solver="""
    solver : {"auto", "exact", "bc"}
        "exact" is the core-set scheme. "bc" is the Bădoiu-Clarkson walk from the first point,
        which needs only the metric's ``dist`` and ``geodesic``. "auto" is exact where the metric
        has such a method. Elsewhere it walks, from several starts if one may not be enough.
    """,
    tol="""
    tol : float
        The exact solver stops when the radius is at most ``1 + tol`` times its lower bound, or
        gives a ``ConvergenceWarning``.
    """,
    max_iter="""
    max_iter : int or None
        The steps of the walk (1,000), or the most passes of the exact solver (100). For
        large Kobayashi, Hilbert or Thompson matrices, it also caps each solve's Newton steps.
    """,
)
"""The same, for the estimators that solve for balls."""

monitor_text = shared_text(
    healthy="""
    X : recording of shape (n_rows, n_channels), or a list or a dict of them
        Healthy rows, in any container that `cut_windows` reads. Missing values are skipped.
    """,
    recording="""
    X : recording of shape (n_rows, n_channels)
        Rows in the order of time, with the channels of the fit. Names are matched.
    """,
    scored="""
    X : recording of shape (n_rows, n_channels), or a list or a dict of them
        Rows in the order of time, with the channels of the fit. Names are matched.
        The answers for several recordings are joined. A Dask array gets a lazy answer.
    """,
)
