"""How Muniment's own processes collect garbage."""

import atexit
import gc
from functools import cache


@cache
def collect_seldom() -> None:
    """Imports and inventories make many objects that stay, and by default Python walks them again and again."""
    gc.set_threshold(50_000, 10, 10)
    atexit.register(gc.freeze)  # Spares a last walk at exit.
