"""The errors of a series, over all the times that it covers."""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._control import accuracy
from pylpt_mpi._control.accuracy import STRAIN, STRAIN_RATE, VELOCITY
from pylpt_mpi._control.choices import PartialSeries
from pylpt_mpi._control.schedule import Schedule
from pylpt_mpi._control.step_start import GRID, SERIES


class SeriesErrors:
    """Functions of time, each [measure, node] as in `accuracy`."""

    def __init__(self, schedule: Schedule, partial: PartialSeries) -> None:
        self._series = series = partial.series
        #: The measures of the fields that are written.
        self.written = [STRAIN, VELOCITY] * schedule.settings.wants_grid
        self.written += [VELOCITY, accuracy.DISPLACEMENT] * schedule.settings.wants_particles
        self.scales = accuracy.scales(series)
        compression = accuracy.amplification(series, schedule.probe_time(partial))
        self.amplification = partial.validity.densest * compression
        self.own = accuracy.series_errors(series, self.amplification)
        self.carried = {
            kind: accuracy.carried(series, schedule.start.errors[kind], compression)
            for kind in (SERIES, GRID)
        }
        self.dropped = accuracy.carried(series, series.dropped, compression)

    def at(self, curves: Array, a: float) -> Array:
        return accuracy.at(self._series, curves, a)

    def of_output(self, a: float) -> float:
        """The series' own relative error in the fields that are written."""
        return float(self.at(self.own / self.scales, a)[self.written].max())

    def of_restart(self) -> Array:
        """At each node, the relative error that the missing orders would leave to a next step."""
        missing = accuracy.truncation(self._series) / self.scales
        return np.asarray(np.maximum(missing[STRAIN] * self.amplification, missing[STRAIN_RATE]))

    def of_caustic(self, a: float) -> float:
        """The relative error in ∇Ψ, which sets that of the caustic's time."""
        strain = accuracy.sizes(self._series)[STRAIN, 0] + 1e-150
        return float(self.at(accuracy.truncation(self._series)[STRAIN] / strain, a))
