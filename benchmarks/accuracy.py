"""Errors against 150-digit arithmetic: ``python -m benchmarks.accuracy``.

Each cell is the worst of both paths, both orders of the arguments, every model that applies,
and five pairs at each of n = 1, 2, 4 and 8.
"""

from benchmarks.common import header, row
from tests.extremes import REGIMES, worst_errors

METRICS = ["riemannian", "kobayashi", "hilbert"]

if __name__ == "__main__":
    header("pairs", "error", *map(str.capitalize, METRICS), "tested limit")
    for regime in REGIMES:
        cells = []
        for metric in METRICS:
            names = [name for name in regime.names if name.endswith(metric)]
            errors = [worst_errors(regime, name, [1, 2, 4, 8], 5).max() for name in names]
            cells.append(f"{max(errors):.0e}" if errors else "")
        row(
            regime.title,
            "relative" if regime.relative else "absolute",
            *cells,
            f"{regime.limit:.0e}",
        )
