"""Shares as people read them, in reports and in pictures."""

# A share summed in float32 may miss 1 by this much.
_ROUNDING = 2e-7


def percent(share: float, decimals: int = 0) -> str:
    """A share of 1 in percent. Never is blank and always is 100; what would round to them is `<1` or `>99`."""
    step = 10.0**-decimals
    if not share > 0:
        return ""
    if share >= 1 - _ROUNDING:
        return "100"
    if 100 * share < step * (1 - _ROUNDING):
        return f"<{step:.{decimals}f}"
    if 100 * (share - _ROUNDING) > 100 - step:
        return f">{100 - step:.{decimals}f}"
    return f"{100 * share:.{decimals}f}"
