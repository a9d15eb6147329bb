"""How each sensor reports: its digits, its error codes, its holes and its flat runs."""

import dataclasses
from typing import Self

import numpy as np

from siegel_manifolds.inputs import Array
from siegel_manifolds.monitoring.plan import Plan
from siegel_manifolds.monitoring.rows import Rows
from siegel_manifolds.monitoring.sums import WindowGrid

ALLOWANCE = 4
"""A flat run, a gap or a count of holes may be this many times what training showed."""
_ACCIDENTS = 2
"""What training showed no more often than this is no habit."""
_N_SPECIAL = 4
"""A column has up to this many error codes, and as many values at which it rests."""
_FINEST = 1e-5
"""Digits below this share of a column's deviation change no verdict."""
_TELLING = 5
"""So many different values do not lack a digit by chance."""
_LARGEST = 1e9
"""A value this many deviations out rings like any larger one, and its powers cannot overflow."""
_NEVER = np.iinfo(np.int64).max


@dataclasses.dataclass(frozen=True, eq=False)
class Habits:
    """What the columns did in training. They are the last axis of each array.

    A *noisy* column changes at least once in two windows. The others are *held*: constants,
    flags, set points and rare counts.
    """

    noisy: Array
    centers: Array
    deviations: Array
    """That of a constant is 0."""
    roundings: Array
    """Storage alone may change a value by so much."""
    quanta: Array
    """All values are multiples of these. It is 0 where that is too fine to matter."""
    codes: Array
    """Values such as -127 that stand for "no reading", and then NaN."""
    rests: Array
    """Values at which a column rests, as a light sensor does by night, and then NaN."""
    stuck_rows: Array
    """A flat run of so many rows is stuck: at each of the rests, and last at any other value."""
    missing_rows: int
    """A column is missing once a window lacks this many of its values."""

    @classmethod
    def learn(cls, rows: Rows, plan: Plan) -> Self:
        """Describe healthy rows."""
        width = plan.width
        described = [_describe(x[~np.isnan(x)], width, plan.precision) for x in rows.values]
        fields = {name: np.array([each[name] for each in described]).T for name in described[0]}
        habits = cls(**fields, missing_rows=1)
        holes = np.isnan(habits.readings(rows.values)[~plan.inputs]) & ~rows.absent
        most = int(WindowGrid(width, width).sums(holes).max(initial=0))
        return dataclasses.replace(habits, missing_rows=min(ALLOWANCE * most + 1, width // 2))

    def coarsened(self, rows: Rows, quanta: Array, plan: Plan) -> "Habits":
        """Return the habits that these healthy rows would have shown, rounded to the quanta."""
        values = _rounded(self.readings(rows.values), quanta)
        habits = Habits.learn(dataclasses.replace(rows, values=values), plan)
        quanta = np.maximum(quanta, habits.quanta)
        return dataclasses.replace(
            habits, quanta=quanta, codes=self.codes, missing_rows=self.missing_rows
        )

    def quanta_in(self, precision: float) -> Array | None:
        """Return the quanta of a format with this precision, if it loses digits that matter."""
        sizes = np.abs(self.centers) + 4 * self.deviations
        quanta = precision * 2 ** np.floor(np.log2(sizes + 1e-300))
        matters = (quanta > 100 * _FINEST * self.deviations) & (quanta > 2 * self.roundings)
        matters &= (quanta > self.quanta) & (self.noisy | (precision > np.finfo(np.float32).eps))
        return np.where(matters, quanta, self.quanta) if matters.any() else None

    def standardised(self, readings: Array) -> Array:
        """Return the readings in deviations. A constant is 0 at its value, and 1 elsewhere."""
        constant = self.deviations == 0
        with np.errstate(over="ignore"):
            standard = readings - self.centers[:, None]
            if constant.any():
                values, centers = readings[constant], self.centers[constant, None]
                moved = np.abs(standard[constant]) > 2 * self.roundings[constant, None]
                # The same number may have passed through single precision, on either side.
                moved &= values != centers.astype(np.float32)
                moved &= values.astype(np.float32) != centers
                standard[constant] = np.where(np.isnan(values), np.nan, moved)
            standard *= 1 / np.where(constant, 1, self.deviations)[:, None]
        return np.clip(standard, -_LARGEST, _LARGEST, out=standard)

    def readings(self, values: Array) -> Array:
        """Return the values with the digits of training, and NaN for error codes."""
        coded = np.flatnonzero(~np.isnan(self.codes[0]))
        if not len(coded) and not self.quanta.any():
            return values
        readings = _rounded(values, self.quanta)
        for column in coded:
            readings[column, np.isin(values[column], self.codes[:, column])] = np.nan
        return readings

    def stuck(self, column: int, values: Array, runs: Array) -> Array:
        """Tell which of a column's values end a flat run that is too long."""
        limits = np.full(len(values), self.stuck_rows[-1, column])
        for rest, limit in zip(self.rests[:, column], self.stuck_rows[:-1, column], strict=True):
            limits[np.abs(values - rest) <= self.roundings[column] + 1e-7 * abs(rest)] = limit
        return runs >= limits

    def in_stuck_runs(self, values: Array) -> Array:
        """Mark every row of the runs that are too long, and not only their ends."""
        marked = np.zeros(values.shape[1], bool)
        for column in np.flatnonzero(self.noisy):
            places = np.flatnonzero(~np.isnan(values[column]))
            levels, lengths = _runs(values[column, places])
            marked[places] |= np.repeat(self.stuck(column, levels, lengths), lengths)
        return marked

    def lost_digits(self, windows: Array) -> tuple[int, Array] | None:
        """Return the first window with fewer digits than training had, and its quanta.

        The ``windows`` have the shape (n_columns, n_windows, width).
        """
        columns = np.flatnonzero(self.noisy)
        finest = np.maximum(self.quanta, _FINEST * self.deviations)[columns]
        coarser = 10 ** np.floor(np.log10(finest) + 1.001)[:, None]
        # Five values that are so far apart are a fault, whatever their digits.
        may_lose = coarser <= self.deviations[columns, None]
        places, window = np.nonzero(_on_grid(windows[columns, :, -1], coarser) & may_lose)
        latest = windows[columns[places], window, -_TELLING:]
        suspects = np.all(_on_grid(latest, coarser[places]) | np.isnan(latest), axis=1)
        if not suspects.any():
            return None
        places, window = places[suspects], window[suspects]
        ranked = np.sort(windows[columns[places], window], axis=1)
        telling = np.count_nonzero(np.diff(ranked) > 0, axis=1) >= _TELLING - 1
        telling &= np.all(_on_grid(ranked, coarser[places]) | np.isnan(ranked), axis=1)
        if not telling.any():
            return None
        first = int(window[telling].min())
        quanta = self._quanta_of(windows[:, first])
        # Whatever else it finds, the columns that have shown a coarser quantum get one.
        shown = places[telling & (window == first)]
        quanta[columns[shown]] = np.maximum(quanta[columns[shown]], coarser[shown, 0])
        return first, quanta

    def _quanta_of(self, window: Array) -> Array:
        """Return each column's quantum. One that hardly moves cannot show it, so the others do."""
        distinct = [np.unique(values[~np.isnan(values)]) for values in window]
        quanta = np.array([_quantum(values) for values in distinct])
        sizes = np.array([np.abs(values).max(initial=1e-300) for values in distinct])
        telling = np.array([len(values) >= _TELLING for values in distinct])
        coarsest = 10 ** np.floor(np.log10(self.deviations + 1e-300))
        quanta[telling] = np.minimum(quanta, coarsest)[telling]
        # A logger writes either so many decimals, or so many significant digits.
        magnitudes = 10 ** np.floor(np.log10(sizes))
        by_others = np.maximum(
            quanta[telling].min(), (quanta / magnitudes)[telling].min() * magnitudes
        )
        quanta = np.where(telling, quanta, np.minimum(quanta, by_others))
        return np.maximum(np.where(quanta > _FINEST * self.deviations, quanta, 0), self.quanta)


def _rounded(values: Array, quanta: Array) -> Array:
    """Return a copy in which each column is a multiple of its quantum, unless that is 0."""
    values = values.copy()
    for column in np.flatnonzero(quanta):
        values[column] = np.rint(values[column] / quanta[column]) * quanta[column]
    return values


def flat_runs(values: Array, level: float, length: int) -> Array:
    """Return how long a column has been flat at each row, after a run of this level and length.

    A hole neither ends a run nor adds to it.
    """
    present = ~np.isnan(values)
    levels, lengths = _runs(values[present])
    runs = np.arange(1, lengths.sum() + 1) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    if len(levels) and levels[0] == level:
        runs[: lengths[0]] += length
    found = np.zeros(len(values), int)
    found[present] = runs
    return found


def usual(sizes: Array) -> float:
    """Return the largest size that is no accident, or 0."""
    return float(np.sort(sizes)[-1 - _ACCIDENTS]) if len(sizes) > _ACCIDENTS else 0.0


def _describe(values: Array, width: int, precision: float) -> dict[str, object]:
    """Return one column's entries of `Habits`."""
    codes = _codes(values)
    values = values[~np.isin(values, codes)] if codes else values
    ranked = np.sort(values)
    center = ranked[(len(ranked) - 1) // 2] / 2 + ranked[len(ranked) // 2] / 2
    # Half of the last digit, or what a little arithmetic may lose.
    rounding = max(precision / 2, 16 * np.finfo(float).eps) * abs(center)
    distances = np.abs(values - center)
    moved = distances[distances > rounding]
    deviation = np.quantile(moved, 0.68) if len(moved) > _ACCIDENTS else 0.0
    levels, lengths = _runs(values)
    noisy = deviation > 0 and len(lengths) > len(values) / (2 * width)
    rests, stuck_rows = _rests(levels, lengths, width) if noisy else ([], [_NEVER])
    distinct = np.unique(ranked)
    quantum = _quantum(distinct) if noisy and len(distinct) >= _TELLING else 0.0
    unused = _N_SPECIAL - len(rests)
    return {
        "noisy": noisy,
        "centers": center,
        "deviations": deviation,
        "roundings": rounding,
        "quanta": quantum if quantum >= _FINEST * deviation else 0.0,
        "codes": codes + [np.nan] * (_N_SPECIAL - len(codes)),
        "rests": rests + [np.nan] * unused,
        "stuck_rows": stuck_rows + stuck_rows[-1:] * unused,
    }


def _codes(values: Array) -> list[float]:
    """Return the values that recur exactly, mostly alone, and far from all real readings."""
    levels, counts = np.unique(values, return_counts=True)
    # Beyond the middle, the widest empty range on each side sets the candidates apart.
    middle = np.searchsorted(np.cumsum(counts), [0.2 * len(values), 0.8 * len(values)])
    spaces = np.diff(levels)
    core = levels[middle[1]] - levels[middle[0]]
    wide = np.flatnonzero(spaces > 3 * core) if core > 0 else np.zeros(0, int)
    lowest = wide[wide < middle[0]].max(initial=-1) + 1
    highest = wide[wide >= middle[1]].min(initial=len(levels))
    apart = np.r_[:lowest, highest + 1 : len(levels)]
    codes = []
    for place in apart[np.argsort(-counts[apart])][:_N_SPECIAL]:
        marked = values == levels[place]
        n_runs = np.count_nonzero(marked[1:] & ~marked[:-1])
        if n_runs > _ACCIDENTS and counts[place] < 4 * n_runs:
            codes.append(float(levels[place]))
    return codes


def _rests(levels: Array, lengths: Array, width: int) -> tuple[list[float], list[int]]:
    """Return the values that have long runs of their own, and the limits of `stuck_rows`."""

    def limit(runs: Array) -> int:
        return max(width, ALLOWANCE * (int(usual(runs)) + 1))

    values, counts = np.unique(levels[lengths > width // ALLOWANCE], return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_N_SPECIAL]
    rests = values[common[counts[common] > _ACCIDENTS]].tolist()
    elsewhere = limit(lengths[~np.isin(levels, rests)])
    return rests, [*(max(limit(lengths[levels == rest]), elsewhere) for rest in rests), elsewhere]


def _runs(values: Array) -> tuple[Array, Array]:
    """Return the value and the length of each flat run."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    return values[starts], np.diff(starts, append=len(values))


def _quantum(distinct: Array) -> float:
    """Return the largest power of ten of which all values are multiples, or 0."""
    size = np.abs(distinct).max(initial=0)
    if size == 0:
        return np.inf
    quanta = 10 ** (np.floor(np.log10(size)) - np.arange(13))
    for quantum in quanta[_on_grid(distinct[:8, None], quanta).all(axis=0)]:
        if _on_grid(distinct, quantum).all():
            return float(quantum)
    return 0.0


def _on_grid(values: Array, quanta: Array | float) -> Array:
    """Tell which values are multiples, even if they passed through single precision."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        multiples = values / quanta
        slack = np.minimum(1e-7 * np.abs(multiples), 0.01)
        return (np.abs(multiples - np.rint(multiples)) <= slack) & (np.abs(multiples) < 1e12)
