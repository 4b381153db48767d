"""A CommandDecoder on disk."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs.params import check_range
from ..channels._sites import site_directions
from ..dsp.tracking import STEP_SECONDS, Baseline
from ..io._archive import opened_archive, write_archive
from ._command_scores import confusion_table
from ._commands import CommandDecoder
from ._tasks import as_classes


def read_decoder(path: str | os.PathLike[str]) -> CommandDecoder:
    """Read a decoder that :meth:`CommandDecoder.save` or the ``train`` command wrote.

    The file holds only numbers and text, so opening it runs no code.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    CommandDecoder
        The decoder, as it was saved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=10, effect=0.7)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mi.CommandDecoder().fit(raw).save(pathlib.Path(folder, "me.npz"))
    ...     decoder = mi.read_decoder(pathlib.Path(folder, "me.npz"))
    >>> decoder.classes_.tolist()
    ['rest', 'left', 'right']
    """
    with opened_archive(path, "decoder") as (header, arrays):
        options = dict(header["parameters"])
        if isinstance(options["classes"], list):
            options["classes"] = tuple(options["classes"])
        decoder = CommandDecoder(**options)
        if header["fitted"] is not None:
            _restore(decoder, header["fitted"], arrays)
        decoder.episode_rule(STEP_SECONDS)
        return decoder


def write_decoder(
    decoder: CommandDecoder, path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write the parameters and, if there is any, what ``fit`` learnt."""
    options, fitted, arrays = decoder.get_params(), None, {}
    if hasattr(decoder, "classes_"):
        # What the population and the picks gave is in the arrays and the names.
        options["population"] = None
        if options["picks"] is not None:
            options["picks"] = decoder.ch_names_
        names = (
            "classes_",
            "ch_names_",
            "leads_",
            "bands_",
            "threshold_",
            "swapped_",
            "held_out_",
        )
        fitted = {name: getattr(decoder, name) for name in names}
        arrays = {"contrasts": decoder.contrasts_, **(decoder.baseline_ or {})}
        if decoder.coef_ is not None and decoder.intercept_ is not None:
            arrays |= {"coef": decoder.coef_, "intercept": decoder.intercept_}
    elif options["population"] is not None or isinstance(options["picks"], slice):
        raise ValueError(
            "A decoder with a population or a slice of its own must be fitted before "
            "it is saved. A recording of rest is enough for that."
        )
    header = _plain({"parameters": options, "fitted": fitted})
    write_archive(path, "decoder", header, arrays, overwrite)


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it, with None for NaN."""
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and np.isnan(value) else value


def _restore(
    decoder: CommandDecoder, fitted: dict[str, Any], arrays: dict[str, Any]
) -> None:
    decoder.classes_ = as_classes(fitted["classes_"])
    decoder.ch_names_ = [str(name) for name in fitted["ch_names_"]]
    decoder.leads_ = [tuple(lead) for lead in fitted["leads_"]]
    decoder.bands_ = [check_range("A band", band) for band in fitted["bands_"]]
    decoder.threshold_, decoder.swapped_ = (
        fitted["threshold_"],
        bool(fitted["swapped_"]),
    )
    names = [str(name) for name in decoder.classes_[1:]]
    decoder.held_out_ = Bunch()
    for name, value in fitted["held_out_"].items():
        if name.endswith("confusion"):
            value = confusion_table(value, names)
        decoder.held_out_[name] = np.nan if value is None else value
    decoder.contrasts_ = arrays["contrasts"]
    decoder.coef_, decoder.intercept_ = arrays.get("coef"), arrays.get("intercept")
    decoder.baseline_ = {name: arrays[name] for name in Baseline._fields}
    n_classes, n_bands, size = (
        len(decoder.classes_),
        len(decoder.bands_),
        len(decoder.leads_),
    )
    by_band = n_bands, size * (size + 1) // 2
    n_contrasts = len(decoder.contrasts_) if "coef" in arrays else n_classes
    shapes = {
        "contrasts": (n_contrasts, *by_band),
        "contrast_variances": (n_contrasts,),
        "mean_shapes": (n_bands, size, size),
        "centres": by_band,
        "levels": (n_bands, 1),
        "variances": (n_bands, 1),
    }
    if "coef" in arrays or "intercept" in arrays:
        shapes |= {"coef": (n_classes, *by_band), "intercept": (n_classes,)}
    if (
        {name: array.shape for name, array in arrays.items()} != shapes
        or len(decoder.ch_names_) != size
        or not {site for lead in decoder.leads_ for site in lead}
        <= {*site_directions()}
    ):
        raise ValueError("The header does not describe the arrays.")
