"""A table of distances as an embedding sees it: in one unit, with duplicates merged."""

import numpy as np

from siegel_manifolds.embedding import stand_ins
from siegel_manifolds.inputs import Array, Input, first_index, spans

_LOST_SHARE = 0.01
"""Pairs that are merged though apart add their share to the distortion. Less goes unnoticed."""


def usable(lengths: Array) -> Array:
    """Tell which pairs have a distortion."""
    return (lengths > 0) & (lengths < np.inf)


class Graph:
    """The distinct nodes of a checked table, which is read in rows and never copied."""

    unit: float
    """A typical entry of the table."""
    largest: float
    """Its largest finite entry."""
    distinct: Array
    """The first of each set of nodes at distance 0."""
    groups: Array
    """For each node of the table, its place in `distinct`."""
    components: Array
    """For each distinct node, a label that it shares with those it is connected to."""

    def __init__(self, table: Input) -> None:
        self._table = table
        self._spans = spans(len(table.array), len(table.array))
        self.unit = self._typical_entry()
        self.largest = stand_ins.largest_distance(table, self.unit)
        first = np.concatenate([self._first_duplicates(span) for span in self._spans])
        twins = first
        while (first[first] != first).any():
            first = first[first]
        self.distinct, self.groups = np.unique(first, return_inverse=True)
        if len(self.distinct) < len(first):
            self._require_true_zeros(twins)
            self._require_few_merged_pairs()
        self.components = self._label_components()

    def __len__(self) -> int:
        return len(self.distinct)

    def rows(self, nodes: Array | slice) -> Array:
        """Return the distances from distinct nodes to all the table's, over `unit`."""
        rows = np.divide(self._table.array[self.distinct[nodes]], self.unit, dtype=float)
        rows[np.arange(len(self))[nodes][:, None] == self.groups] = 0
        return rows

    def given_rows(self, nodes: Array) -> Array:
        """Return rows of the table in its own unit, with exact zeros on its diagonal."""
        rows = self._table.array[nodes].astype(float)
        rows[np.arange(len(nodes)), nodes] = 0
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
        same = self._table.array[span] <= np.float64(stand_ins.NEGLIGIBLE * self.unit)
        np.fill_diagonal(same[:, span], True)
        return same.argmax(axis=1)

    def _require_true_zeros(self, twins: Array) -> None:
        """Raise unless nodes at distance 0 have the same distances to all others."""
        table = self._table
        name = self._table.name
        merged = np.flatnonzero(twins != np.arange(len(twins)))
        for span in spans(len(merged), len(twins)):
            nodes = merged[span]
            rows = self.given_rows(nodes)
            others = self.given_rows(twins[nodes])
            split = (rows == 0) & (self.groups[nodes, None] != self.groups)
            at = stand_ins.first_difference(rows, others, self.unit)
            if at is None and split.any():
                at = first_index(split)
            if at is not None:
                i = nodes[at[0]]
                j = twins[nodes[at[0]]]
                k = at[1]
                reason = f"{name}[{i}, {k}] is {rows[at]} and {name}[{j}, {k}] is {others[at]}"
                raise stand_ins.false_zero(table, i, j, reason, square=True)

    def _require_few_merged_pairs(self) -> None:
        array = self._table.array
        lost = 0
        for span in self._spans:
            together = self.groups[span, None] == self.groups
            np.fill_diagonal(together[:, span], False)
            lost += int(np.count_nonzero(together & usable(array[span])))
        if lost <= _LOST_SHARE * array.size:
            return
        code = self._table.code
        limit = float(stand_ins.NEGLIGIBLE * self.unit)
        zeroed = f": pass np.where({code} <= {limit!r}, 0, {code})" if self._table.plain else ""
        raise ValueError(
            f"{lost // 2} pairs of {self._table.name} would share a point though they are apart, "
            f"since their distances are below {stand_ins.NEGLIGIBLE:g} of the typical "
            f"{self.unit:.3g}. If they are meant, use inf for the long distances or edges. If "
            f"they are rounding, set them to 0{zeroed}."
        )

    def _label_components(self) -> Array:
        labels = np.full(len(self), -1)
        for root in range(len(self)):
            if labels[root] >= 0:
                continue
            labels[root] = root
            waiting = [root]
            while waiting and labels.min() < 0:
                row = self._table.array[self.distinct[waiting.pop()], self.distinct]
                found = np.flatnonzero(np.isfinite(row) & (labels < 0))
                labels[found] = root
                waiting += found.tolist()
        return labels
