"""Wu and Beliakov's strategies, corrected: direct ways to turn a measure into a member of a family.

All are batched and deterministic. An amount is one for all measures or one for each. Amounts that would give
an invalid measure raise a ValueError. Inside a JAX transformation that measure is NaN instead.
"""

from fmjax._paper.strategies import (
    lower_by_absent,
    lower_by_size,
    lower_evenly,
    lower_within,
    make_k_interactive,
    make_k_maxitive,
    make_k_tolerant,
    shift_k_additive,
    shift_k_nonadditive,
    shift_k_nonmodular,
)

__all__ = [
    "lower_by_absent",
    "lower_by_size",
    "lower_evenly",
    "lower_within",
    "make_k_interactive",
    "make_k_maxitive",
    "make_k_tolerant",
    "shift_k_additive",
    "shift_k_nonadditive",
    "shift_k_nonmodular",
]
