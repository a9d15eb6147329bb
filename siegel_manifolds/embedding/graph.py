"""A table of distances as an embedding sees it: in one unit, with duplicates merged."""

import numpy as np

from siegel_manifolds.inputs import Array, Input, first_index, spans

NEGLIGIBLE = 1e-7
"""A distance this far below the typical one is what rounding left of 0."""
_WIDEST = 1e12


def require_range(table: Input, unit: float) -> None:
    """Refuse a finite entry so large that it must stand for infinity."""
    for span in spans(*table.array.shape):
        rows = table.array[span]
        if (huge := np.isfinite(rows) & (rows > np.float64(_WIDEST * unit))).any():
            i, j = first_index(huge)
            raise ValueError(
                f"{table.name}[{span.start + i}, {j}] is {rows[i, j]:.3g}, too far above the "
                f"other distances, of about {unit:.3g}, for float64 to place both. Use inf for "
                "a pair that has no distance."
            )


def usable(lengths: Array) -> Array:
    """Tell which pairs have a distortion."""
    return (lengths > 0) & (lengths < np.inf)


class Graph:
    """The distinct nodes of a checked table, which is read in rows and never copied."""

    unit: float
    """A typical entry of the table."""
    distinct: Array
    """The first of each set of nodes at distance 0."""
    groups: Array
    """For each node of the table, its place in `distinct`."""
    components: Array
    """For each distinct node, a label that it shares with those it is connected to."""

    def __init__(self, table: Input) -> None:
        self._table, self._spans = table, spans(len(table.array), len(table.array))
        self.unit = self._typical_entry()
        require_range(table, self.unit)
        first = np.concatenate([self._first_duplicates(span) for span in self._spans])
        while (first[first] != first).any():
            first = first[first]
        self.distinct, self.groups = np.unique(first, return_inverse=True)
        if len(self.distinct) < len(first):
            self._require_transitive_zeros(first)
        self.components = self._label_components()

    def __len__(self) -> int:
        return len(self.distinct)

    def rows(self, nodes: Array | slice) -> Array:
        """Return the distances from distinct nodes to all the table's, over `unit`."""
        rows = np.divide(self._table.array[self.distinct[nodes]], self.unit, dtype=float)
        rows[np.arange(len(self))[nodes][:, None] == self.groups] = 0
        return rows

    def _typical_entry(self) -> float:
        """Return a median, so that a change of unit by a power of 2 changes no digit."""
        medians = []
        for span in self._spans:
            rows = self._table.array[span].astype(float)
            np.fill_diagonal(rows[:, span], 0)
            if (lengths := rows[usable(rows)]).size:
                medians.append(np.quantile(lengths, 0.5, method="higher"))
        if not medians:
            raise ValueError(
                f"{self._table.name} has no two nodes at a positive and finite distance, so "
                "there is nothing to embed."
            )
        return float(np.quantile(medians, 0.5, method="higher"))

    def _first_duplicates(self, span: slice) -> Array:
        same = self._table.array[span] <= np.float64(NEGLIGIBLE * self.unit)
        np.fill_diagonal(same[:, span], True)
        return same.argmax(axis=1)

    def _require_transitive_zeros(self, first: Array) -> None:
        array, name = self._table.array, self._table.name
        for span in self._spans:
            together = first[span, None] == first
            np.fill_diagonal(together[:, span], False)
            rows = array[span].astype(float)
            apart = together & (rows > 1e-2 * self.unit)
            split = (first[span, None] != first) & (rows == 0)
            if (broken := apart | split).any():
                i, j = first_index(broken)
                i += span.start
                raise ValueError(
                    f"The zeros of {name} are not those of distances: nodes at distance 0 share "
                    f"a point, which {name}[{i}, {j}] = {array[i, j]} contradicts. If {name} is "
                    f"an adjacency matrix, pass scipy.sparse.csr_array({name}). If 0 stands for "
                    "an unknown distance, use inf."
                )

    def _label_components(self) -> Array:
        labels = np.full(len(self), -1)
        for root in range(len(self)):
            if labels[root] >= 0:
                continue
            labels[root], waiting = root, [root]
            while waiting and labels.min() < 0:
                row = self._table.array[self.distinct[waiting.pop()], self.distinct]
                found = np.flatnonzero(np.isfinite(row) & (labels < 0))
                labels[found] = root
                waiting += found.tolist()
        return labels
