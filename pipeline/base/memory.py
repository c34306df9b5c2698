"""How Muniment's own processes collect garbage."""

import atexit
import gc
from functools import cache


@cache
def collect_seldom() -> None:
    """Have Python collect garbage less often: imports and inventories make many objects that stay."""
    gc.set_threshold(50_000, 10, 10)
    atexit.register(gc.freeze)  # Spares a last walk at exit.
