"""The progress bar of an estimator with a ``verbose`` parameter."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress_bar(estimator: Any, total: int | None, unit: str) -> Iterator[Callable[..., None]]:
    """Yield a function that counts one step, and shows a format filled with its figures."""
    if not estimator.verbose:
        yield lambda text, *figures: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=type(estimator).__name__, unit=unit) as bar:

        def advance(text: str, *figures: float) -> None:
            bar.set_postfix_str(text.format(*figures), refresh=False)
            bar.update()

        yield advance
