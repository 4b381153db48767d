"""Where pickles of an earlier release look for ReplaySource."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name != "ReplaySource":
        raise AttributeError(name)
    return getattr(import_module("mne_motorimagery"), name)
