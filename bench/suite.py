"""Every race, by topic."""

import races_1d

TOPICS = {"exact": races_1d.races}


def races(quick, topics=TOPICS):
    for topic in topics:
        yield from TOPICS[topic](quick)
