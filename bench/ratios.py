"""Prints hkfast's speed beside its peers', and its memory.

It exits with an error if a figure is below its floor or above its limit, which means that hkfast
has become slower. Those bounds are for full sizes on AVX2, so `--quick` does not enforce them.
"""

import argparse
import sys
import warnings

import bench_sweep
import memory
import suite
from timing import best_times

from hkfast._native import core


class Verdicts:
    """Words for each comparison with a bound, and a count of the bounds that were broken."""

    def __init__(self):
        self.broken = 0

    def __call__(self, kind, bound, value):
        if bound is None:
            return ""
        holds = value <= bound if kind == "limit" else value >= bound
        if kind == "target":
            return f"; target {bound} {'met' if holds else 'not met'}"
        self.broken += not holds
        return f"; {kind} {bound} {'holds' if holds else 'BROKEN'}"


def report(case, rounds, verdict):
    times = best_times(case, rounds)
    print(f"\n{case.title}")
    for name, time in times.items():
        ratio = time / times[case.ours]
        limit = verdict("limit", case.limits.get(name), ratio)
        print(f"  {name:<24}{time:>11,.2f} {case.unit}{ratio:>10.2f}x{limit}", flush=True)
    if case.peers:
        peer = case.pick(case.peers, key=times.get)
        ratio = times[peer] / times[case.ours]
        bounds = verdict("floor", case.floor, ratio) + verdict("target", case.target, ratio)
        print(f"  {ratio:.2f}x the speed of {peer}{bounds}", flush=True)


def main():
    warnings.filterwarnings("ignore", "sigma|method=")
    known = [*suite.TOPICS, "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes and few rounds")
    parser.add_argument("--rounds", type=int, help="the best of this many is kept (default: 9)")
    arguments = parser.parse_args()
    topics = arguments.topics or known
    if unknown := set(topics) - set(known):
        parser.error(f"no such topic: {', '.join(unknown)}")

    print(f"instruction set: {core.instruction_set()}. Times in ns are per agent-step.")
    verdict = Verdicts()
    for case in suite.benchmarks(arguments.quick, [topic for topic in topics if topic != "memory"]):
        report(case, arguments.rounds or (2 if arguments.quick else 9), verdict)
    if "sweep" in topics:
        excess = bench_sweep.overhead(arguments.quick)
        print(f"  {excess:.1f}% beyond the stepping{verdict('limit', 5, excess)}")
    if "memory" in topics:
        print("\npeak memory")
        for title, measured, limit, unit in memory.cases(arguments.quick):
            print(f"  {title:<36}{measured:>7.1f} {unit}{verdict('limit', limit, measured)}")
    if verdict.broken and not arguments.quick:
        sys.exit(f"{verdict.broken} floors or limits were broken")


if __name__ == "__main__":
    main()
