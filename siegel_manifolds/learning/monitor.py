"""Alarms for a multichannel recording, at a chosen false-alarm rate."""

import dataclasses
import datetime
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from siegel_manifolds._threads import blas_on_one_thread
from siegel_manifolds.inputs import require_number
from siegel_manifolds.learning.common.docstrings import estimator_text, monitor_text
from siegel_manifolds.learning.common.pickling import Estimator
from siegel_manifolds.learning.common.records import as_plain, from_plain
from siegel_manifolds.monitoring import listener
from siegel_manifolds.monitoring.episodes import Alarm
from siegel_manifolds.monitoring.listener import Listener, the_only
from siegel_manifolds.monitoring.plan import Plan, with_inputs
from siegel_manifolds.monitoring.training import Training, described, warn_if_short
from siegel_manifolds.recordings import Recording, Schema, read_recordings

Length = int | str | datetime.timedelta

_STORED = {"_training": Training, "_live": Listener}


@estimator_text
@monitor_text
class Monitor(OutlierMixin, Estimator):
    r"""Learn a healthy recording, and say when a new one differs, in which channel, and how.

    Its samples are a recording's rows. Each row has the verdict of the latest window.

    Parameters
    ----------
    width : int or duration
        The rows in a window, or a duration such as "2s" if the recording states its rate.
        A wider window finds smaller changes, and finds them later.
    step : int or duration, optional
        The rows from one window to the next. The default is a quarter of the width. A step
        beyond the width would leave rows unjudged, and is cut to it.
    false_alarm_rate : float
        The share of healthy rows that may ring. It can be changed without fitting again.
    channels : list of names, optional
        The columns or channels to watch, 2,000 at most. The default is all but the times.
    inputs : list of names, optional
        Channels, such as a load or the ambient temperature, that explain the others and never ring.
    follow : "auto", None, int or duration
        With "auto" it learns from the quiet rows as it goes, and measures levels from as many of
        the latest as it was fitted to. A length sets that number. None keeps the fitted normal.
    max_windows : int
        Learn from at most this many windows' worth of healthy rows. `fit` spreads them over a
        longer recording. Later, the oldest are forgotten.
    time : name or False, optional
        The column of times, as in `cut_windows`.
    rate : float, optional
        The sampling rate in hertz, where the recording has no times.

    Attributes
    ----------
    width_ : int
        The width in rows.
    step_ : int
        The step in rows.
    order_ : int
        The order of the autoregression. It is 0 if every channel is constant, or nearly so.
    cycle_ : {None, "day", "weekend", "week"}
        The cycle that it found: one for all days, one more for weekends, or one for each weekday.
    drifting_ : list
        The channels that drifted in training.
    n_glitches_ : int
        The number of wild stretches of the training rows that were left out.
    left_out_columns_ : dict
        The columns of the training rows that are no channels, and why.
    n_features_in_ : int
        The number of channels, with the inputs.
    feature_names_in_ : ndarray of shape (n_channels,)
        Their names, if they have any.

    Notes
    -----
    An autoregression $x_t = \sum_k A_k x_{t-k} + \Sigma^{1/2} e_t$ is fitted to the healthy rows.
    In health the errors $e_t$ are white noise, the origin of `MultiscaleSpace`. A window's
    coordinates there are its means (level), log variances (power), correlations (coupling) and
    reflection coefficients (rhythm). Their sizes are compared with those of held-out windows.

    References
    ----------
    Nielsen (2020), "The Siegel-Klein Disk: Hilbert Geometry of the Siegel Disk Domain",
    Entropy 22(9), 1019, proposes to find anomalies in such spaces.

    Basseville and Nikiforov (1993), "Detection of Abrupt Changes: Theory and Application",
    Prentice Hall, treats tests on a model's errors.

    Examples
    --------
    >>> signal = np.random.default_rng(0).normal(size=(6000, 4))
    >>> monitor = Monitor(50, false_alarm_rate=1e-4).fit(signal[:5000])
    >>> signal[5400:5700, 2] *= 3
    >>> [(alarm.channel, alarm.change) for alarm in monitor.alarms(signal[5000:])]
    [(2, 'power')]
    """

    _schema: dict[str, Any]
    _training: Training
    _live: Listener

    def __init__(
        self,
        width: Length,
        *,
        step: Length | None = None,
        false_alarm_rate: float = 0.01,
        channels: Sequence[Hashable] | None = None,
        inputs: Sequence[Hashable] | None = None,
        follow: Length | None = "auto",
        max_windows: int = 400,
        time: Hashable | None = None,
        rate: float | None = None,
    ) -> None:
        self.width = width
        self.step = step
        self.false_alarm_rate = false_alarm_rate
        self.channels = channels
        self.inputs = inputs
        self.follow = follow
        self.max_windows = max_windows
        self.time = time
        self.rate = rate

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {name: as_plain(state[name]) for name in _STORED if name in state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name in _STORED.keys() & vars(self).keys():
            setattr(self, name, from_plain(_STORED[name], getattr(self, name)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: None = None) -> Self:
        """Learn what is normal, and begin a new live recording.

        Parameters
        ----------
        %(healthy)s
        %(y_ignored)s

        Returns
        -------
        self
            The monitor.

        Raises
        ------
        ValueError
            If fewer than four windows' worth of rows are complete. Below ten, it warns.
        """
        self._false_alarm_rate()
        channels = with_inputs(self.channels, self.inputs)
        recordings = read_recordings(X, "X", channels, time=self.time, rate=self.rate, lazy=True)
        schema = Schema.of(recordings)
        plan = Plan.of(self.get_params(), schema, recordings)
        with blas_on_one_thread():
            training = Training.of(recordings, plan, schema.channels)
        return self._adopt(training, schema, Listener.begin(training.normal))

    def partial_fit(self, X: Any, y: None = None) -> Self:
        """Learn from more healthy rows. The live recording goes on.

        One recording is taken to go on from the last, unless its times say otherwise. Rows on
        which the monitor rang are a new normal. Once there are 20 windows' worth of them, it
        forgets the old one. Rows that it knows already, and stuck runs, are skipped.

        Parameters
        ----------
        %(healthy)s
        %(y_ignored)s

        Returns
        -------
        self
            The monitor.

        Raises
        ------
        ValueError
            If the rows do not match the fit's, or the width, the step or the inputs have changed.
        """
        if not hasattr(self, "width_"):
            return self.fit(X)
        recordings = self._read(X)
        schema, old = Schema(**self._schema), self._training.normal.plan
        plan = Plan.of(self.get_params(), schema, recordings, old)
        with blas_on_one_thread():
            training, is_replaced = self._training.extended(recordings, plan, schema.channels)
            watch = self._live.watch.refitted(training.normal, is_replaced)
        return self._adopt(training, schema, dataclasses.replace(self._live, watch=watch))

    def predict(self, X: Any) -> np.ndarray:
        """Tell for each row whether it rings. All methods that score rows raise as this does.

        Parameters
        ----------
        %(scored)s

        Returns
        -------
        ndarray of shape (n_rows,)
            -1 where the p-value is below ``false_alarm_rate``, and 1 elsewhere.

        Raises
        ------
        ValueError
            If the channels or the sampling rate are not those of the fit, or time runs backwards.
        """
        return self._score(X, functools.partial(_verdicts, rate=self._false_alarm_rate()))

    def p_values(self, X: Any) -> np.ndarray:
        """Return the chance that a healthy window is as unusual as each row's.

        Parameters
        ----------
        %(scored)s

        Returns
        -------
        ndarray of shape (n_rows,)
            It is 1e-300 where a sensor has failed.
        """
        return self._score(X, np.asarray)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the logarithm of each row's p-value.

        Parameters
        ----------
        %(scored)s

        Returns
        -------
        ndarray of shape (n_rows,)
            The lower, the more unusual.
        """
        return self._score(X, np.log)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return `score_samples` less `offset_`.

        Parameters
        ----------
        %(scored)s

        Returns
        -------
        ndarray of shape (n_rows,)
            It is negative where a row rings.
        """
        return self._score(X, functools.partial(_margins, offset=self.offset_))

    def alarms(self, X: Any) -> list[Alarm] | dict[Any, list[Alarm]]:
        """Return the episodes in which a recording rings.

        Parameters
        ----------
        X : recording of shape (n_rows, n_channels), or a dict of them
            Rows in the order of time, with the channels of the fit. Names are matched.

        Returns
        -------
        list of Alarm, or a dict of such lists
            In the order of time. Each channel has alarms of its own.
        """
        recordings = self._read(X)
        asked = self._false_alarm_rate(), self._schema["channels"]
        with blas_on_one_thread():
            if isinstance(X, Mapping) and recordings[0].name != "X":
                return {x.key: listener.find_alarms(self._training, x, *asked) for x in recordings}
            return listener.find_alarms(self._training, the_only(recordings), *asked)

    def channel_shares(self, X: Any) -> np.ndarray:
        """Return each channel's share in what is unusual at each row.

        Parameters
        ----------
        %(recording)s

        Returns
        -------
        ndarray of shape (n_rows, n_channels)
            A row sums to 1, or to 0 if it has no window or nothing in it is above the healthy
            mean. Where nothing rings, the shares are only noise.
        """
        recording = the_only(self._read(X))
        rate = self._false_alarm_rate()
        with blas_on_one_thread():
            return listener.channel_shares(self._training.normal, recording, rate)

    def update(self, rows: Any) -> np.ndarray:
        """Judge the next rows of a live recording. If it fails, it has changed nothing.

        Parameters
        ----------
        rows : array-like or data frame of shape (n_rows, n_channels), or one row
            Any number of rows. One row may be a flat array, a dict or a pandas Series.

        Returns
        -------
        ndarray of shape (n_rows,)
            What `predict` would give these rows, if it had all the rows since `fit` or `reset`.

        Raises
        ------
        ValueError
            As `predict` does, or if the rows begin before the last that it has seen.
        """
        check_is_fitted(self)
        rate = self._false_alarm_rate()
        schema = Schema(**self._schema)
        (batch,) = self._training.normal.plan.accepted([schema.read(rows, "rows")])
        live, refusal = self._live.checked(batch, schema)
        if refusal is not None:
            self._live = live  # The same stamps must not refuse the next rows too.
            raise refusal
        live, p_values = live.after(batch, rate)
        verdicts = batch.per_given_row(_verdicts(p_values, rate), -1)
        self._live = live
        return verdicts

    def reset(self) -> Self:
        """Forget what `update` has seen and learnt, and begin a new live recording.

        Returns
        -------
        self
            The monitor.
        """
        check_is_fitted(self)
        self._live = Listener.begin(self._training.normal)
        return self

    @property
    def offset_(self) -> float:
        """The score below which a row rings: the logarithm of the false-alarm rate."""
        check_is_fitted(self)
        return float(np.log(self._false_alarm_rate()))

    @property
    def current_alarms_(self) -> list[Alarm]:
        """The alarms that ring at the latest row of `update`, and the drifts that last."""
        check_is_fitted(self)
        return self._live.alarms(self._schema["channels"])

    @property
    def current_alarm_(self) -> Alarm | None:
        """Of the alarms that ring at the latest row of `update`, the newest. None if quiet."""
        ringing = [alarm for alarm in self.current_alarms_ if alarm.change != "drift"]
        return ringing[-1] if ringing else None

    def _false_alarm_rate(self) -> float:
        return require_number(self.false_alarm_rate, "false_alarm_rate", above=1e-100, below=1)

    def _adopt(self, training: Training, schema: Schema, live: Listener) -> Self:
        """Take on what has been learnt. Nothing was changed until that had succeeded."""
        warn_if_short(training.normal)
        fitted = described(training.normal, schema)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(fitted, _schema=schema._asdict(), _training=training, _live=live)
        return self

    def _read(self, X: Any) -> list[Recording]:
        check_is_fitted(self)
        return self._training.normal.plan.accepted(Schema(**self._schema).read_all(X, "X"))

    def _score(self, X: Any, answer: listener.Answer) -> np.ndarray:
        recordings = self._read(X)
        normal = self._training.normal
        with blas_on_one_thread():
            answers = [listener.answer_rows(normal, each, answer) for each in recordings]
        return answers[0] if len(answers) == 1 else np.concatenate(answers)


def _verdicts(p_values: np.ndarray, rate: float) -> np.ndarray:
    return np.where(p_values < rate, -1, 1)


def _margins(p_values: np.ndarray, offset: float) -> np.ndarray:
    return np.log(p_values) - offset
