"""A ball that leaves out the wildest points. Which ones is a heuristic choice."""

import contextlib
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from siegel_manifolds.balls.ball import Ball, Trimming
from siegel_manifolds.data.measuring import pairwise_distances
from siegel_manifolds.data.points import ArrayPoints, largest
from siegel_manifolds.linalg.simplex import maximize_on_simplex

FEW = 256  # So few points are trimmed whole in a tangent space, which ends near the answer.
_LARGEST_MODEL = 512  # More are sampled, since their Gram matrix would cost more than the ball.
_N_CANDIDATES = 128  # For a medoid, whose cost is their square.
_MAX_ROUNDS = 20  # Only a guard: each round shrinks the ball, and a few are the rule.
_TRUSTED_MOVE = 0.7  # Of the radius. Farther off, a tangent space misjudges the curved one.
_NARROWEST_BAND = 20  # With fewer points at the rim, one more or less would move the anchor.
_N_BANDS = 30  # Each is then about a tenth narrower than the one before.
_LOPSIDED = 0.3  # Of the radius. With the mean so far off centre, distant choices may compete.
_CREDIT = 0.25  # Of the points: in a steady signal, so many are replaced before a new anchor.
_STEADY = 0.08  # Of the radius. Noise alone puts the halves of 500 points this far apart.
_DENSE = 0.04  # Of the radius: the depth of the last ten kept points, if none matters much.
_RIM_CHARGE = 4  # In points. A changing signal moves the rim at each update, and pays more.
_CROWD = 25  # For each so many points within `_DENSE` of the rim, one more there hardly counts.
_STRAY = 0.01  # Half of the 2% by which a stream's radius may differ from a fresh one.


class Request(NamedTuple):
    """Points whose ball is needed."""

    points: ArrayPoints
    start: np.ndarray
    n_support: int
    """The size of the start's support, if it is the centre of nearly these points; or else 0."""


def _evenly_spaced(points: ArrayPoints, most: int) -> ArrayPoints:
    count = min(len(points), most)
    return points.subset(np.arange(count) * len(points) // count)


def _medoid(points: ArrayPoints) -> np.ndarray:
    """Return the point of an evenly spaced sample with the least summed distance to it."""
    sample = _evenly_spaced(points, _N_CANDIDATES)
    stack = sample.take(np.arange(len(sample)))
    return stack[pairwise_distances(points.description, stack).sum(axis=1).argmin()]


def _squares_from(center: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return the squared distances to vectors with this Gram matrix, from a combination of them."""
    along = products @ center
    return products.diagonal() - 2 * along + center @ along


def _annealed(products: np.ndarray, n_kept: int, weights: np.ndarray) -> np.ndarray:
    """Move a centre from the mean of the kept vectors toward that of the few at their rim.

    It follows a band of ranks that narrows, which minimises a smoothed quantile of the
    distances. So the choice is a good one, and changes little when a few points do.
    """
    ranks = np.arange(len(products)) + 0.5 - n_kept
    for width in np.geomspace(n_kept / 2, _NARROWEST_BAND, _N_BANDS):
        outer_width = min(width, len(ranks) - n_kept + 1) / 4
        band = np.exp(np.where(ranks < 0, ranks / width, -ranks / outer_width))
        share = 0.25 * (2 * width / n_kept) ** 0.7  # A narrow band's mean is far, and erratic.
        order = np.argsort(_squares_from(weights, products))
        weights = (1 - share) * weights
        weights[order] += share * band / band.sum()
    return weights


def _concentrated(
    products: np.ndarray, n_kept: int, weights: np.ndarray, to_mean: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the nearest vectors and go to their mean, or the centre of their ball, in turn.

    Return the last centre, and the points kept.
    """
    squares = products.diagonal()
    kept = np.empty(0, int)
    for _ in range(_MAX_ROUNDS):
        nearest = np.sort(largest(-_squares_from(weights, products), n_kept))
        if np.array_equal(nearest, kept):
            break
        start = weights[None, nearest] / weights[nearest].sum() if weights[nearest].any() else None
        kept = nearest
        weights = np.zeros(len(squares))
        if to_mean:
            weights[kept] = 1 / n_kept
        else:
            own = products[np.ix_(kept, kept)]
            # The rim's points tie, so the solver's last step decides which of them goes next.
            found = maximize_on_simplex(squares[None, kept], own[None], start, bold=False)
            weights[kept] = found[0]
    return weights, kept


def _credit(products: np.ndarray, mean: np.ndarray, anchor: np.ndarray, kept: np.ndarray) -> float:
    """Return the share of the points that may be replaced while the anchor serves."""
    distances = _squares_from(anchor, products)
    inner, radius = np.sqrt(np.abs(np.sort(distances)[[len(kept) - 11, len(kept) - 1]]))
    halves = np.zeros(len(products))
    halves[kept] = np.sign(np.arange(len(kept)) - 0.5 * (len(kept) - 1)) * 2 / len(kept)
    drift, skew = (np.sqrt(abs(x @ products @ x)) for x in (halves, anchor - mean))
    if inner <= (1 - _DENSE) * radius or skew > _LOPSIDED * radius:
        return 0.0
    return _CREDIT / max(1, drift / (_STEADY * radius))


def _flat_start(points: ArrayPoints, share: float) -> tuple[np.ndarray | None, float]:
    """Trim a sample in a tangent space, where a round costs no pass, if that is near enough.

    Return the anchor and its `_credit`.
    """
    sample = _evenly_spaced(points, _LARGEST_MODEL)
    stack = sample.take(np.arange(len(sample)))
    shares = np.full(len(sample), 1 / len(sample))
    n_kept = round(share * len(sample))
    many = len(sample) > FEW
    some = slice(None, None, len(sample) // _N_CANDIDATES if many else 1)
    for _ in range(2):  # Wild points can draw the first base far from the others.
        base = sample.barycenter(shares)
        (products,), move = points.description.logarithms(base[None], stack[None])
        squares = products.diagonal()
        spans = np.sqrt(np.maximum(squares[some, None] + squares - 2 * products[some], 0))
        medoid = np.eye(1, len(sample), some.step * spans.sum(axis=1).argmin())[0]
        first, kept = _concentrated(products, n_kept, medoid, to_mean=many)
        weights = _annealed(products, n_kept, first) if many else first
        square = _squares_from(weights, products)[kept].max()
        if first @ products @ first <= _TRUSTED_MOVE**2 * square:
            credit = _credit(products, first, weights, kept) if many else 0.0
            return move(np.zeros(1, int), weights[None])[0], credit
        shares = np.bincount(kept, minlength=len(sample)) / len(kept)
    return None, 0.0


def _trimmed_from(
    anchor: np.ndarray, points: ArrayPoints, n_kept: int, tol: float, last: Ball | None
) -> Generator[Request, Ball, tuple[Ball, np.ndarray, int]]:
    """Keep the nearest points and enclose them, in turn.

    Return the ball, the points left out, and `Trimming.spare`.
    """
    distances = points.distances(anchor)
    best = None
    n_iter = 0
    rim = np.partition(distances, n_kept - 1)[:n_kept]
    spare = int(np.count_nonzero(rim >= (1 - _DENSE) * rim.max())) // _CROWD
    for _ in range(_MAX_ROUNDS):
        kept = np.sort(largest(-distances, n_kept))
        if best is not None and best.radius <= (1 + tol) * distances[kept].max():
            break
        inside = points.subset(kept)
        near = last if best is None else best
        if near is None:
            ball = yield Request(inside, anchor, 0)
        else:
            ball = yield Request(inside, near.center, len(near.support))
        n_iter += ball.n_iter
        if best is not None and ball.radius >= best.radius:
            break
        best = ball._replace(support=kept[ball.support])
        left_out = np.delete(np.arange(len(points)), kept)
        distances = np.empty(len(points))
        distances[kept] = inside.distances(best.center)
        distances[left_out] = points.subset(left_out).distances(best.center)
        points.remember(best.center, distances)
    assert best is not None
    return best._replace(n_iter=n_iter), left_out, spare


def standing_ball(last: Ball, outside: np.ndarray, n_allowed: int) -> Ball | None:
    """Leave out the new points that are ``outside``, in the places of those that have gone.

    Return None if there are too few places, or so many that the ball ought to shrink.
    """
    trimming = last.trimming
    assert trimming is not None
    gone = trimming.left_out < 0
    left_out = np.concatenate([trimming.left_out[~gone], outside])
    credit = trimming.credit - _RIM_CHARGE * max(int(gone.sum()), len(outside))
    if credit <= 0 or not 0 <= n_allowed - len(left_out) <= trimming.spare:
        return None
    return last._replace(trimming=trimming._replace(credit=credit, left_out=left_out))


def trimmed_ball(
    points: ArrayPoints, n_kept: int, tol: float, last: Ball | None = None
) -> Generator[Request, Ball, Ball]:
    """Trim from a robust anchor: that of the ``last`` ball of a stream, while it serves.

    The last centre would not do. It clings to its own points, though the signal has left them.
    It yields each ball that it needs and is sent that, so that many sets can share the solves.
    """
    earlier = None if last is None else last.trimming
    if earlier is not None and earlier.credit > 0:
        ball, left_out, spare = yield from _trimmed_from(earlier.anchor, points, n_kept, tol, last)
        if abs(ball.radius - earlier.radius) <= _STRAY * earlier.radius:
            credit = earlier.credit - _RIM_CHARGE
            trimming = earlier._replace(credit=credit, left_out=left_out, spare=spare)
            return ball._replace(trimming=trimming)
    anchor = None
    credit = 0.0
    if points.description.nonpositive_curvature:
        with contextlib.suppress(ValueError):  # A bad sample is met again below.
            anchor, credit = _flat_start(points, n_kept / len(points))
    if anchor is None:
        anchor = _medoid(points)
    ball, left_out, spare = yield from _trimmed_from(anchor, points, n_kept, tol, None)
    # A few wild points that had to be kept can decide the ball, and the anchor not show it.
    if not credit or points.description.dist(anchor, ball.center[None]) > _LOPSIDED * ball.radius:
        return ball
    trimming = Trimming(anchor, ball.radius, credit * len(points), left_out, spare)
    return ball._replace(trimming=trimming)
