"""Table 1 of Wu and Beliakov, recomputed beside the printed values.

The paper defines neither the ratio nor the sampling. The reading that comes closest is used: weights are
uniform numbers over their sum, the ratio is the share of distinct orders seen more than once, each step takes
a fresh random set, and a step is a swap that succeeds. Each cell is the mean of ten runs.
"""

import jax
import jax.numpy as jnp
import numpy as np

import fmjax

RUNS = 10
COLUMNS = ("Rep.", "Alg. 1", "RW-1", "RW-2", "RW-3", "RW-4", "RW-5")
PRINTED = {
    (3, 20): (0.6989, 0.2675, 0.3530, 0.2680, 0.2374, 0.1910, 0.1958),
    (4, 1000): (0.7579, 0.1882, 0.2228, 0.0939, 0.0329, 0.0312, 0.0268),
    (5, 10_000): (0.0214, 0.0026, 0.0020, 0.0009, 0.0003, 0.0000, 0.0000),
    (6, 100_000): (0.0,) * 7,
}


@jax.jit
def successful_swap(key: jax.Array, orders: jax.Array) -> jax.Array:
    """Try swaps on each order until one is not refused."""

    def unmoved(state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return (state[1] == orders).all(axis=-1, keepdims=True)

    def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        key, swap_key = jax.random.split(state[0])
        return key, jnp.where(unmoved(state), fmjax.orders.swap(swap_key, orders), state[1])

    return jax.lax.while_loop(lambda state: unmoved(state).any(), attempt, (key, orders))[1]


def one_run(key: jax.Array, n: int, count: int) -> list[float]:
    weight_key, reinsert_key, *walk_keys = jax.random.split(key, 7)
    orders = fmjax.linear_extension(fmjax.additive(jax.random.uniform(weight_key, (count, n))))
    ratios = [fmjax.repetition_ratio(orders), fmjax.repetition_ratio(fmjax.orders.reinsert(reinsert_key, orders))]
    for walk_key in walk_keys:
        orders = successful_swap(walk_key, orders)
        ratios.append(fmjax.repetition_ratio(orders))
    return [float(ratio) for ratio in ratios]


def recomputed(n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of the runs, and their standard errors."""
    runs = np.array([one_run(key, n, count) for key in jax.random.split(jax.random.key(n), RUNS)])
    return runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(RUNS)


if __name__ == "__main__":
    print("| n, Num | source | " + " | ".join(COLUMNS) + " |\n" + "|---" * 9 + "|")
    for (n, count), printed in PRINTED.items():
        means, errors = recomputed(n, count)
        # The printed cell is a mean of ten runs too, and is rounded.
        differs = abs(means - printed) > 3 * np.sqrt(2) * errors + 5e-5
        print(f"| {n}, {count:,} | printed | " + " | ".join(f"{value:.4f}" for value in printed) + " |")
        cells = (f"{mean:.4f}{' !' * bool(mark)}" for mean, mark in zip(means, differs, strict=True))
        print("| | recomputed | " + " | ".join(cells) + " |", flush=True)
    print("\n! marks a cell more than three standard errors from print. docs/paper.md says why some cannot match.")
