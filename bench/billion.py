"""Times the 1-D mesh at 10^7 and 10^9 agents, and prints the peak memory. Needs 9 GB."""

import resource
import time

import hkfast as hk


def nanoseconds_per_agent_step(n, steps):
    agents = hk.Agents(hk.Model(0.1, 0.02), n=n, dt=0.1, seed=0, method="mesh")
    agents.advance(1)
    start = time.perf_counter()
    agents.advance(steps)
    return 1e9 * (time.perf_counter() - start) / (n * steps)


if __name__ == "__main__":
    small, large = nanoseconds_per_agent_step(10**7, 100), nanoseconds_per_agent_step(10**9, 3)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"10^7: {small:.2f} ns   10^9: {large:.2f} ns, {large / small:.2f} times (limit 1.5)")
    print(f"peak memory: {peak / 1e9:.2f} bytes an agent (limit 10)")
