"""The method that importing the package adds to Raw and Epochs."""

from typing import Any

from mne import BaseEpochs
from mne.io import BaseRaw


def apply_eog_gram_schmidt(self: Any, **arguments: Any) -> Any:
    """Remove eye artifacts in place.

    Parameters
    ----------
    **arguments : dict
        Those of :class:`mne_motorimagery.EOGGramSchmidt`: ``veog``, ``heog``,
        ``window`` (in seconds), ``mode``, ``method``, ``picks``, ``n_jobs`` and
        ``verbose``.

    Returns
    -------
    Raw | Epochs
        The same object, cleaned.
    """
    from ._eog import EOGGramSchmidt

    return EOGGramSchmidt(**arguments).apply(self, copy=False)


def install() -> None:
    """Add the method, unless something already has its name."""
    for kind in (BaseRaw, BaseEpochs):
        if not hasattr(kind, apply_eog_gram_schmidt.__name__):
            setattr(kind, apply_eog_gram_schmidt.__name__, apply_eog_gram_schmidt)
