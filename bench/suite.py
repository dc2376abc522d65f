"""Every race, by topic."""

import races_1d
import races_pde

TOPICS = {"exact": races_1d.races, "pde": races_pde.races}


def races(quick, topics=TOPICS):
    for topic in topics:
        yield from TOPICS[topic](quick)
