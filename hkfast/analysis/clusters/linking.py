"""Decides which cluster of one record each cluster of the record before has become."""

import dataclasses
import math

import numpy as np

from hkfast.analysis.clusters.members import ClusterAssignment
from hkfast.analysis.geometry import IndexArray, tree_of
from hkfast.model import Model
from hkfast.support.checks import FloatArray

NONE = -1

# In units of R. Neighbouring clusters are 2 to 3 apart, so they can merge from that far, and each
# moves up to half of the way. The first distance also covers a merger that is under way, in which
# the lower peak stops counting as a cluster once it is within R of the other.
_FARTHEST_MOVE, _FARTHEST_MERGER = 1.5, 3.0


@dataclasses.dataclass
class Track:
    """The life of one cluster, in rows of the records."""

    rows: list[int] = dataclasses.field(default_factory=list)
    values: list[tuple[float, ...]] = dataclasses.field(
        default_factory=list
    )  # share, width, centre
    merged_into: int = NONE


@dataclasses.dataclass(frozen=True)
class _Frame:
    """The clusters of one record, and the index of the track of each."""

    clusters: ClusterAssignment
    tracks: IndexArray


class Linker:
    """Takes the clusters of one record after another, and joins them into `tracks`.

    If `has_agents`, the labels of every record refer to the same agents.
    """

    def __init__(self, model: Model, reach: float, *, has_agents: bool) -> None:
        self._model, self._reach, self._has_agents = model, reach, has_agents
        self.tracks: list[Track] = []
        self._recent: list[_Frame] = []  # the last two
        self._row = 0

    def add(self, new: ClusterAssignment) -> None:
        tracks = np.full(len(new.shares), NONE)
        if self._recent:
            last = self._recent[-1]
            successors = self._successors(last.clusters, new)
            if len(self._recent) == 2:
                self._revive(new, tracks, successors)
            # Of the clusters that became one, the largest lives on. Of equals, the oldest does.
            for old in np.lexsort((last.tracks, -last.clusters.shares)):
                if (successor := successors[old]) == NONE:
                    continue
                if tracks[successor] == NONE:
                    tracks[successor] = last.tracks[old]
                else:
                    self.tracks[last.tracks[old]].merged_into = int(tracks[successor])
        for cluster in np.lexsort(new.centers.T[::-1]):
            if tracks[cluster] == NONE:
                tracks[cluster] = len(self.tracks)
                self.tracks.append(Track())
            track = self.tracks[tracks[cluster]]
            track.rows.append(self._row)
            track.values.append((new.shares[cluster], new.widths[cluster], *new.centers[cluster]))
        self._recent = [*self._recent[-1:], _Frame(new, tracks)]
        self._row += 1

    def _revive(self, new: ClusterAssignment, tracks: IndexArray, successors: IndexArray) -> None:
        """Gives back their tracks to the clusters that were missing for just the last record."""
        earlier, last = self._recent
        missing = np.flatnonzero(~np.isin(earlier.tracks, last.tracks))
        if len(missing) == 0:
            return
        direct = self._successors(earlier.clusters, new)
        for old in missing[np.argsort(-earlier.clusters.shares[missing], kind="stable")]:
            track, found = self.tracks[earlier.tracks[old]], direct[old]
            if found == NONE or tracks[found] != NONE:
                continue
            # If it seemed to merge, then its host now seems to split, and may follow either part.
            is_host = last.tracks == track.merged_into
            hosts_own = direct[earlier.tracks == track.merged_into]
            parted = successors.copy()
            if is_host.any() and len(hosts_own) and hosts_own[0] != NONE:
                parted[is_host] = hosts_own
            if found not in parted:
                successors[:], tracks[found], track.merged_into = parted, earlier.tracks[old], NONE

    def _successors(self, old: ClusterAssignment, new: ClusterAssignment) -> IndexArray:
        """For each old cluster, the new cluster that it became or joined, if there is one."""
        if not (len(old.shares) and len(new.shares)):
            return np.full(len(old.shares), NONE)
        distances, nearest = tree_of(self._model, new.centers).query(old.centers)
        distances /= self._reach
        successors = np.where(distances <= _FARTHEST_MOVE, nearest, NONE)
        if not self._has_agents:
            self._add_distant_mergers(old, new, successors)
            return successors
        favourite, fraction = _where_members_went(old, new)
        # Under strong noise, clusters that stay in place can exchange all their members. Each then
        # gets a fraction equal to its share, so only a larger fraction outweighs the distance.
        is_clear = fraction > (1 + new.shares[favourite]) / 2
        return np.where(is_clear | ((fraction >= 0.5) & (distances > 1)), favourite, successors)

    def _add_distant_mergers(
        self, old: ClusterAssignment, new: ClusterAssignment, successors: IndexArray
    ) -> None:
        """A cluster that vanished has joined a neighbour if that one gained half of its share."""
        known = successors != NONE
        explained = np.bincount(successors[known], old.shares[known], len(new.shares))
        gains = np.where(explained > 0, new.shares - explained, -math.inf)
        tree = tree_of(self._model, new.centers)
        for lost in np.flatnonzero(~known):
            near = tree.query_ball_point(old.centers[lost], _FARTHEST_MERGER * self._reach)
            if near and gains[best := near[gains[near].argmax()]] >= old.shares[lost] / 2:
                successors[lost] = best
                gains[best] -= old.shares[lost]


def _where_members_went(
    old: ClusterAssignment, new: ClusterAssignment
) -> tuple[IndexArray, FloatArray]:
    """For each old cluster, the new one with the most of its members, and what fraction that is."""
    from scipy.sparse import coo_array

    both = (old.labels >= 0) & (new.labels >= 0)
    pairs = np.ones(both.sum()), (old.labels[both], new.labels[both])
    moved = coo_array(pairs, shape=(len(old.shares), len(new.shares))).tocsr()
    members = np.maximum(old.shares * len(old.labels), 1)
    return moved.argmax(axis=1).ravel(), moved.max(axis=1).toarray().ravel() / members
