"""How many threads a factorisation or a substitution is worth."""

from ....support.threads import MOST, cores

_CYCLES_A_THREAD = 6e5  # Less work than this does not repay waking a thread.


def count(cycles: float) -> int:
    """For so many of a processor's cycles."""
    wanted = min(int(cycles / _CYCLES_A_THREAD), MOST)
    return 1 if wanted < 2 else min(wanted, cores())
