"""What this process may use: cores and memory within any container's limits, devices, and its place in a cluster."""

import math
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import jax
import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_forked_from_jax = False


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's groups and all above them, in cgroup versions 1 and 2. Each may set a limit."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(group.lstrip("/"))
            root = _GROUPS / controller if controllers else _GROUPS
            yield from (root / level for level in (own, *own.parents))


def _limit(*files: Path) -> list[int]:
    """The numbers in some files, or none if one is missing or says that there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


@cache
def usable_memory() -> int:
    files = (group / name for group in _control_groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min([psutil.virtual_memory().total, *(limit for file in files for limit in _limit(file))])


def device_memory(device: jax.Device | None = None) -> int | None:
    """What JAX may use of an accelerator, by default of the default device. A CPU has only `usable_memory`."""
    device = device or jax.default_device.value or jax.local_devices()[0]
    device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
    return (device.memory_stats() or {}).get("bytes_limit")


@cache
def _core_quota() -> float:
    quotas = (
        _limit(group / "cpu.max") or _limit(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        for group in _control_groups("cpu")
    )
    return min((math.ceil(quota[0] / quota[1]) for quota in quotas if quota), default=math.inf)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _core_quota()))


def device_in_words() -> str:
    return f"cpu, {usable_cores()} cores" if jax.default_backend() == "cpu" else jax.local_devices()[0].device_kind


def processor_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def hardware() -> dict[str, str | int]:
    return {
        "backend": jax.default_backend(),
        "backend_version": jax.local_devices()[0].client.platform_version,
        "device": device_in_words(),
        "processor": processor_name(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def device_is_tested() -> bool:
    """Whether the default device is of the one kind that the project's tests have run on."""
    return jax.default_backend() == "cpu" and platform.machine().lower() in ("x86_64", "amd64")


def place_in_cluster() -> tuple[int, int]:
    """This process's number, and how many there are."""
    return jax.process_index(), jax.process_count()


def cluster_is_watched() -> bool:
    """Whether JAX's coordinator is connected. It ends every process of a cluster once one has died."""
    return jax.distributed.is_initialized()


def peak_device_memory(array: jax.Array) -> int | None:
    """The most that the array's device has held, where it keeps count."""
    return (min(array.devices(), key=id).memory_stats() or {}).get("peak_bytes_in_use")


def join_cluster(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Learn this process's number, from the scheduler if no coordinator is named, and part again."""
    # The processes exchange no arrays, so they need no sockets for collectives.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # That service would take SIGTERM, with which schedulers end jobs, and go on running.
    jax.config.update("jax_enable_preemption_service", False)
    devices = None
    if coordinator is None:
        # JAX has no public way to learn the address before its coordinator listens on every interface.
        from jax._src.clusters import ClusterEnv

        asked = os.environ.get("JAX_COORDINATOR_ADDRESS"), processes, process_id, None, None, 300
        coordinator, processes, process_id, devices = ClusterEnv.auto_detect_unset_distributed_params(*asked)
    if coordinator is None:
        raise ValueError("--distributed found no scheduler. Give --coordinator, --processes and --process-id.")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        None if os.environ.get("JAX_LOCAL_DEVICE_IDS") else devices,
        cluster_detection_method="deactivate",
        coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator),
    )
    jax.devices()
    # Parting here keeps one's death from aborting the others in mid-shard.
    jax.distributed.shutdown()


def _note_fork() -> None:
    global _forked_from_jax
    # JAX has no public way to ask this without starting a backend.
    _forked_from_jax = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", lambda: False)()


def require_unforked() -> None:
    if _forked_from_jax:
        raise RuntimeError(
            "This process was forked from one that had started JAX, whose threads do not survive a fork, so it would "
            "hang. Start workers with multiprocessing_context='spawn', or let them read a dataset that "
            "write_dataset made beforehand; open_dataset works after a fork."
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
