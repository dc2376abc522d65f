"""Notices when clusters trade less mass than the solver can tell."""

import numpy as np

from hkfast.density.radau import SPEED_OF_ROUNDING
from hkfast.density.run import Records, Request
from hkfast.support.checks import FloatArray
from hkfast.support.feedback import warn

# Of the peak. Clusters are apart if the density between them is below this.
_EMPTY = 1e-5

# A local mean is not followed where the density is below about rtol / 100, which is all gas that
# could carry mass from one cluster to another in less than this time.
_LONGEST_LOCAL_RUN = 1e5


def _count_islands(density: FloatArray, periodic: bool) -> int:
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


def warn_of_lost_exchange(request: Request, records: Records) -> None:
    model, end, last = request.model, request.times[-1], records.density[-1]
    is_unfollowed = (
        model.normalization == "local" and end > _LONGEST_LOCAL_RUN and last.min() < request.rtol
    )
    is_frozen = records.at_rest_from is not None and end * SPEED_OF_ROUNDING > request.rtol / 100
    if not (is_frozen or is_unfollowed) or last.min() > _EMPTY * last.max():
        return
    since = f"from t = {records.at_rest_from:.3g} " if is_frozen else ""
    if (count := _count_islands(last, model.boundary == "periodic")) > 1:
        warn(
            f"{since}the exchange between the {count} clusters is below rounding error, so they "
            "may stay apart here when in truth they merge; a merging time would be an artefact"
        )
    elif (
        is_frozen
        and (model.radicals or model.boundary != "periodic")
        and end * SPEED_OF_ROUNDING > 10 * request.rtol
    ):
        warn(
            f"{since}the cluster's exchange with any distant wall or radical is below rounding "
            "error, so it stays in place here, where in truth it may move"
        )
