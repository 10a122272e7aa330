"""Check, time and profile fmjax on this machine's GPU, and write one JSON file. It stops within 8 minutes.

    python scripts/gpu_check.py results.json [--rehearse] [TEXT]      only the jobs whose name contains TEXT

It needs a clone and JAX, but no installation and no network. First, side by side, it checks the laws, the promises
about rows and the Pallas kernels, and compiles what it will time. Then it times one case at a time, and profiles the
slowest. The file is written anew after each job, and a job that crashes or hangs is recorded and ends no other.

A CPU is refused unless it is to rehearse: batches are then small, one kernel runs in Pallas's interpreter, and the
limit is an hour. The exit status is 1 if any job failed or was left out.
"""

import json
import os
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import psutil

sys.path.insert(0, str(Path(__file__).parent.parent))

# Seconds from the start by which the checks, the timing and the profiles end.
DEADLINES, REHEARSAL_DEADLINES = (300, 420, 460), (3000, 3400, 3600)
VALUES_PER_BATCH, VALUES_IN_A_REHEARSAL = 1 << 26, 1 << 17
# Seconds for one job that has to compile, and for one that does not. A rehearsal gets ten times as many.
LONGEST_CHECK, LONGEST_TIMING = 150, 25
PROFILED, KERNELS_SHOWN = 3, 12


class Job(NamedTuple):
    # A function of this module, which a worker calls with the case's name.
    work: Callable[[str], dict[str, Any]]
    case: str
    as_kernel: bool = False

    @property
    def name(self) -> str:
        return f"{self.work.__name__}: {self.case}{', one kernel' * self.as_kernel}"


# In the workers. Only they import JAX.


def _is_rehearsal() -> bool:
    import jax

    return jax.default_backend() == "cpu"


def _case(name: str) -> Any:
    from gpu_cases import cases

    return next(case for case in cases() if case.name == name)


def _batch(case: Any) -> Callable[[], Any]:
    import jax
    import numpy as np

    import fmjax
    from fmjax._runtime.settings import in_one_kernel

    count, key = (VALUES_IN_A_REHEARSAL if _is_rehearsal() else VALUES_PER_BATCH) >> case.n, jax.random.key(0)
    # A sampler reads only its length.
    with in_one_kernel(False):
        mu = np.empty((count, 0)) if case.family else fmjax.sample(key, fmjax.Monotone(case.n), count)
    return partial(case.call, key, mu)


def survey(_: str) -> dict[str, Any]:
    import jax
    from gpu_cases import cases

    from fmjax._cli.reports.device_check import device_checks
    from fmjax._runtime.machine import hardware
    from fmjax._runtime.pallas import device_runs_kernels

    machine = hardware() | {"jax": jax.__version__, "python": sys.version, "runs_kernels": device_runs_kernels()}
    listed = [(case.name, case.name.startswith("`sample`"), case.has_kernel) for case in cases()]
    return {"machine": machine, "laws": list(device_checks()), "cases": listed}


def law(name: str) -> dict[str, Any]:
    from fmjax._cli.reports.device_check import device_checks

    checks = list(device_checks()[name](name))
    return {"passed": all(check.passed for check in checks), "checks": [check._asdict() for check in checks]}


def rows(name: str) -> dict[str, Any]:
    import jax
    import numpy as np

    import fmjax

    case, keys = _case(name), jax.random.split(jax.random.key(0))

    def draw(key: Any, count: int) -> Any:
        return case.call(key, range(count))

    mu, family = np.asarray(draw(keys[1], 3000)), case.family()
    chunks = fmjax.stream(keys[1], family, 3000, chunk_size=1000, law="varied" if "varied" in name else "uniform")
    kept = {
        "members": bool(family.contains(mu).all()),
        "exactly monotone": bool(fmjax.Monotone(family.n).contains(mu, atol=0).all()),
        "a longer batch extends a shorter": np.array_equal(draw(keys[1], 5), mu[:5]),
        "a stream": np.array_equal(np.concatenate(list(chunks)), mu),
        "jit and vmap": np.array_equal(jax.jit(jax.vmap(partial(draw, count=21)))(keys)[1], mu[:21]),
    }
    return {"passed": all(kept.values()), "promises": kept}


def agreement(name: str) -> dict[str, Any]:
    """Of a Pallas kernel with XLA's program."""
    import jax

    from fmjax._cli.reports.device_check import kernel_check
    from fmjax._runtime.settings import as_accelerator

    case, count = _case(name), 128 if _is_rehearsal() else 5000
    with as_accelerator(_is_rehearsal()):
        check = kernel_check(name, partial(case.call, jax.random.key(0), range(count), **case.briefly))
    return check._asdict()


def first_call(name: str) -> dict[str, Any]:
    """It leaves the plan and the programs in the cache. Other jobs share the machine, so the time is an upper bound."""
    from fmjax._cli.reports.measuring import seconds

    return {"seconds": seconds(_batch(_case(name)))}


def timing(name: str) -> dict[str, Any]:
    import numpy as np

    from fmjax._cli.reports.measuring import seconds, times_in_turns

    call = _batch(_case(name))
    count, _ = min(len(call.args[1]), _case(name).most), seconds(call)
    quick, median, slow = np.quantile(times_in_turns(call, rounds=5, at_least=0.2), [0.1, 0.5, 0.9]).tolist()
    return {"batch": count, "seconds": median, "measures_per_second": count / median, "spread": (slow - quick) / median}


def profile(name: str) -> dict[str, Any]:
    import jax

    call, durations, launches = _batch(_case(name)), Counter[str](), Counter[str]()
    jax.block_until_ready(call())
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            jax.block_until_ready(call())
        planes = list(jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb")))).planes)
    for plane in [plane for plane in planes if plane.name.startswith("/device:")] or planes:
        for event in (event for line in plane.lines for event in line.events if not event.name.startswith("$")):
            durations[event.name] += event.duration_ns / 1e6
            launches[event.name] += 1
    longest = durations.most_common(KERNELS_SHOWN)
    return {"kernels": [{"name": kernel, "ms": ms, "launches": launches[kernel]} for kernel, ms in longest]}


def _done(job: Job) -> dict[str, Any]:
    from fmjax._runtime.settings import in_one_kernel

    with in_one_kernel(job.as_kernel):
        return job.work(job.case)


# In the process that was started.


def run_jobs(
    jobs: list[Job], processes: int, deadline: float, limit: float, record: Callable[[Job, dict[str, Any]], None]
) -> None:
    """A worker serves until a job fails in it, since a fault on the card can spoil all that follows."""
    waiting, lock = iter(jobs), threading.Lock()

    def end(worker: ProcessPoolExecutor | None, process_id: int) -> None:
        if worker:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(process_id).kill()
            worker.shutdown()

    def serve() -> None:
        worker, process_id = None, 0
        while True:
            with lock:
                job = next(waiting, None)
            if job is None:
                break
            try:
                if time.monotonic() > deadline:
                    raise TimeoutError("No time was left to start it.")
                if worker is None:
                    worker = ProcessPoolExecutor(1, get_context("spawn"))
                    process_id = worker.submit(os.getpid).result()
                result = worker.submit(_done, job).result(min(max(deadline - time.monotonic(), 0), limit))
            except Exception as error:
                result = {"passed": False, "error": "".join(traceback.format_exception(error))[-3000:]}
                end(worker, process_id)
                worker = None
            with lock:
                record(job, result)
        end(worker, process_id)

    with ThreadPoolExecutor(processes) as threads:
        for served in [threads.submit(serve) for _ in range(processes)]:
            served.result()


def main(path: Path, wanted: str, is_rehearsal: bool) -> bool:
    started, results = time.monotonic(), dict[str, dict[str, Any]]()

    def record(job: Job, result: dict[str, Any]) -> None:
        results[job.name] = result
        path.with_suffix(".part").write_text(json.dumps(results, indent=1))
        path.with_suffix(".part").replace(path)
        rate = f"{result['measures_per_second']:,.0f} a second" if "measures_per_second" in result else "ok"
        print(
            f"{time.monotonic() - started:4.0f} s  {job.name}: {rate if result.get('passed', True) else 'FAILED'}",
            flush=True,
        )

    run_jobs([first := Job(survey, "this machine")], 1, started + DEADLINES[0], LONGEST_CHECK, record)
    if "error" in (found := results[first.name]):
        return False
    if is_rehearsal != (found["machine"]["backend"] == "cpu"):
        sys.exit(f"JAX's device is: {found['machine']['device']}. Pass --rehearse on a CPU, and only there.")
    runs_kernels, patience = found["machine"]["runs_kernels"], 10 if is_rehearsal else 1
    ends = [started + seconds for seconds in (REHEARSAL_DEADLINES if is_rehearsal else DEADLINES)]

    def both_ways(work: Callable[[str], Any], name: str, has_kernel: bool) -> list[Job]:
        jobs = [Job(work, name)] + [Job(work, name, True)] * (has_kernel and runs_kernels)
        return [job for job in jobs if wanted in job.name]

    checks = []
    for name, is_sample, has_kernel in found["cases"]:
        # The interpreter takes minutes on the larger cases.
        is_compared = name == found["cases"][0][0] if is_rehearsal else has_kernel and runs_kernels
        checks += both_ways(agreement, name, False) * is_compared
        checks += both_ways(first_call, name, has_kernel) + both_ways(rows, name, has_kernel) * is_sample
    laws = [job for name in found["laws"] for job in both_ways(law, name, True)]
    run_jobs(laws + checks, max(1, found["machine"]["cores"] * 3 // 4), ends[0], patience * LONGEST_CHECK, record)

    timed = [job for name, _, has_kernel in found["cases"] for job in both_ways(timing, name, has_kernel)]
    # One whose first call failed is recorded already, and would only use up the time of the others.
    timed = [job for job in timed if "error" not in results.get(job._replace(work=first_call).name, {})]
    run_jobs(timed, 1, ends[1], patience * LONGEST_TIMING, record)
    timed = [job for job in timed if "seconds" in results[job.name]]
    slowest = sorted(timed, key=lambda job: results[job.name]["measures_per_second"])[:PROFILED]
    # The first case is the main job, general measures.
    profiled = dict.fromkeys([job for job in timed if job.case == timed[0].case] + slowest)
    run_jobs([job._replace(work=profile) for job in profiled], 1, ends[2], patience * LONGEST_TIMING, record)
    failed = [name for name, result in results.items() if not result.get("passed", True)]
    print(f"{len(results) - len(failed)} passed, {len(failed)} failed", *failed, sep="\n")
    return not failed


if __name__ == "__main__":
    if not set(sys.argv[1:]) - {"--rehearse"}:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as cache:
        # The workers share the card, and what one compiles another times.
        os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_COMPILATION_CACHE_DIR": cache}
        os.environ |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        path, *wanted = (argument for argument in sys.argv[1:] if argument != "--rehearse")
        sys.exit(not main(Path(path), "".join(wanted), "--rehearse" in sys.argv))
