"""Keep Python's garbage collector, which stops every thread, from running long or often."""

import gc
from functools import cache

NEW_OBJECTS = 20_000  # between collections; Python's default is 700


@cache
def ease_collection() -> None:
    """What exists now is never collected, so call this only while nobody's data are in memory."""
    gc.freeze()
    gc.set_threshold(NEW_OBJECTS)
