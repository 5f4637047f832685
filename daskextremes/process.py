"""Settings for a process that runs nothing but this package: the command, or its local workers."""

import atexit
import gc


def relax_garbage_collector() -> None:
    """Spare the garbage collector its passes over the imported libraries, which take seconds."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # the last passes would only free what the system is about to
