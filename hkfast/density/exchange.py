"""Notices when clusters trade less mass than the solver can tell."""

import dataclasses

import numpy as np

from hkfast.model import Model
from hkfast.support.checks import FloatArray
from hkfast.support.warnings import AccuracyWarning, warn

# Of the peak. Clusters are apart if the density between them is below this.
_EMPTY = 1e-5

# The share of rounding's speed that falls on the slow modes; and the share of an event's time by
# which that may move it with no warning.
_SLOW_SHARE, _QUIET_SHIFT = 0.3, 0.005

# Rounding's speed is only known to within this factor.
_SURELY_MOVING = 3

# A change by this share of the state is an event, such as a merger.
_EVENT = 0.01

# A local mean is not followed where the density is below about rtol / 100, which is all gas that
# could carry mass from one cluster to another in less than this time.
_LONGEST_LOCAL_RUN = 1e5


def _count_islands(density: FloatArray, periodic: bool) -> int:
    if density.min() > _EMPTY * density.max():
        return 1
    from scipy.ndimage import label
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    labels, count = label(density > _EMPTY * density.max())
    if not periodic:
        return int(count)
    faces = np.hstack(
        [
            np.take(labels, [0, -1], axis).swapaxes(0, axis).reshape(2, -1)
            for axis in range(labels.ndim)
        ]
    )
    faces = faces[:, (faces > 0).all(axis=0)]
    touching = coo_array((np.ones(faces.shape[1]), tuple(faces - 1)), shape=(count, count))
    return int(connected_components(touching, directed=False)[0])


def _has_empty_well(model: Model, density: FloatArray) -> bool:
    """Whether there is somewhere else that a lone cluster might be drawn to."""
    if not model.radicals:
        return model.boundary != "periodic"
    size = len(density)
    cells = np.minimum(model.radicals.points / model.L * size, size - 1).astype(np.intp)
    return bool(density[tuple(cells.T)].min() < _EMPTY * density.max())


@dataclasses.dataclass
class Exchange:
    """What rounding has done to the long steps. Speeds are over the state's size."""

    unseen: float = 0  # how far the state might have gone while it was held at rest
    forgone: float = 0  # how much of that it was seen to be on its way to
    shift: float = 0  # by how much time it may have been hurried or delayed
    doubt: float = 0  # the greatest share of an event's time that this has been

    def note(self, time: float, step: float, speed: float, rounding: float, *, held: bool) -> None:
        if held:
            self.unseen += step * max(speed, rounding)
            self.forgone += step * speed * (speed > _SURELY_MOVING * rounding)
            return
        self.shift += step * _SLOW_SHARE * rounding / max(speed, _SLOW_SHARE * rounding)
        if speed * step > _EVENT:
            self.note_event(time)

    def note_event(self, time: float) -> None:
        self.doubt = max(self.doubt, self.shift / time)

    def warn_if_lost(self, model: Model, last: FloatArray, end: float, rtol: float) -> None:
        """Given the last density."""
        is_unfollowed = model.normalization == "local" and end > _LONGEST_LOCAL_RUN
        is_lost = self.unseen > rtol / 10 or (is_unfollowed and last.min() < rtol)
        if is_lost and (count := _count_islands(last, model.boundary == "periodic")) > 1:
            warn(
                f"the exchange between the {count} clusters is below rounding error, or near it, "
                "so they may stay apart here when in truth they merge; a merging time would be "
                "an artefact",
                AccuracyWarning,
            )
        elif self.doubt > _QUIET_SHIFT:
            warn(
                "for a while the exchange of mass was near or below rounding error, so a merging "
                f"time may be off by {self.doubt:.0%} or more, and the winner may be an artefact",
                AccuracyWarning,
            )
        elif (
            self.unseen > 10 * rtol
            and last.min() < _EMPTY * last.max()
            and _has_empty_well(model, last)
        ):
            warn(
                "the cluster's exchange with any distant wall or radical is below rounding error, "
                "so it stays in place here, where in truth it may move",
                AccuracyWarning,
            )
        elif self.forgone > 10 * rtol:
            warn(
                "the density was changing hardly faster than rounding error, so it was held as it "
                "is, where in truth it moves on",
                AccuracyWarning,
            )
