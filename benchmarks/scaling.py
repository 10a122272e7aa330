"""How the cost of a general measure grows with n, and falls with a second core. Each row is a new process."""

import json
import os
import resource
import subprocess
import sys

import jax
from measuring import CORES, print_heading, print_machine, print_row

import fmjax
from fmjax._cli.reports.measuring import median_seconds, seconds

NUMBERS = 1 << 26


def measure(n: int) -> dict[str, float]:
    family, key, count = fmjax.Monotone(n), jax.random.key(0), NUMBERS >> n
    first_call = seconds(lambda: fmjax.sample(key, family))
    (warm,) = median_seconds(lambda: fmjax.sample(key, family, count), rounds=3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return {
        "first_call": first_call,
        "per_measure": warm / count,
        "peak": peak,
        "sweeps": fmjax.diagnose(key, family).sweeps,
    }


def in_new_process(n: int, cores: int) -> dict[str, float]:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    command = [sys.executable, __file__, str(n)]
    return json.loads(subprocess.check_output(["taskset", "-c", ",".join(map(str, allowed)), *command]))


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(measure(int(sys.argv[1]))))
elif __name__ == "__main__":
    print_machine()
    print(f"Each call returns {4 * NUMBERS / 1e6:.0f} MB.\n")
    print_heading(
        "n", "sweeps", "measures/s", "ns per value", "speed-up over 1 core", "first call, s", "peak memory, MB"
    )
    for n in range(4, 17, 2):
        one, every = in_new_process(n, 1), in_new_process(n, CORES)
        cost = every["per_measure"]
        speed_up = one["per_measure"] / cost
        print_row(
            n,
            every["sweeps"],
            f"{1 / cost:,.0f}",
            f"{1e9 * cost / 2**n:.1f}",
            f"{speed_up:.2f}",
            f"{every['first_call']:.1f}",
            f"{every['peak'] / 1e6:.0f}",
        )
