"""Wu and Beliakov's algorithms on linear extensions, such as `fmjax.linear_extension` returns."""

from fmjax._paper.orders import reinsert, swap, to_measure

__all__ = ["reinsert", "swap", "to_measure"]
