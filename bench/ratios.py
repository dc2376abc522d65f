"""Prints hkfast's speed beside its peers', and its memory, against the targets."""

import argparse
import warnings

import bench_sweep
import memory
import suite
from timing import best_times

from hkfast._native import core


def verdict(met):
    return "met" if met else "MISSED"


def report(case, rounds):
    times = best_times(case, rounds)
    print(f"\n{case.title}")
    for name, time in times.items():
        ratio, limit = time / times[case.ours], case.limits.get(name)
        goal = f"; limit {limit} {verdict(ratio <= limit)}" if limit else ""
        print(f"  {name:<24}{time:>11,.2f} {case.unit}{ratio:>10.2f}x{goal}", flush=True)
    if case.peers:
        ratio = min(times[name] for name in case.peers) / times[case.ours]
        goal = f"; target {case.target}x {verdict(ratio >= case.target)}" if case.target else ""
        print(f"  {ratio:.2f}x the speed of the fastest peer{goal}", flush=True)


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
    for case in suite.benchmarks(arguments.quick, [topic for topic in topics if topic != "memory"]):
        report(case, arguments.rounds or (2 if arguments.quick else 9))
    if "sweep" in topics:
        excess = bench_sweep.overhead(arguments.quick)
        print(f"  {excess:.1f}% beyond the stepping; limit 5% {verdict(excess < 5)}")
    if "memory" in topics:
        print("\npeak memory")
        for title, measured, limit, unit in memory.cases(arguments.quick):
            print(
                f"  {title:<36}{measured:>7.1f} {unit}; limit {limit} {verdict(measured <= limit)}"
            )


if __name__ == "__main__":
    main()
