"""The one reader: any container in; values, names, times, a rate and the gaps out."""

# ruff: noqa: F401 (every import is for the layers above)

from siegel_manifolds.recordings.clock import Rate
from siegel_manifolds.recordings.dates import as_rows
from siegel_manifolds.recordings.reading import read_recording, read_recordings
from siegel_manifolds.recordings.recording import Recording
from siegel_manifolds.recordings.schema import Schema
