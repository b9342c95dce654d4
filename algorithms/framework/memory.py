"""Hands freed memory back between the stages of a large job."""

from __future__ import annotations

import ctypes
import sys


def release_free_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so one stage's would lie idle under the next one's."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)
