"""The figure of commands against false alarms."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._inputs.docs import fill_doc
from ._figure import GREY, colour, finish, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
def plot_thresholds(
    table: pd.DataFrame, *, axes: Any = None, show: bool = True
) -> "Figure":
    """Draw right and wrong commands against false alarms, as the threshold moves.

    The further the right commands lie above chance, the better the decoder. The numbers
    along that curve are the thresholds.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`score_thresholds`.
    %(axes)s

    Returns
    -------
    %(figure)s

    Examples
    --------
    >>> import mne_motorimagery as mi
    >>> raw = mi.simulate_recording(random_state=0, n_trials=6)
    >>> table = mi.score_thresholds(mi.CommandDecoder(), raw)
    >>> figure = mi.plot_thresholds(table, show=False)
    """
    if not isinstance(table, pd.DataFrame) or "chance_right" not in table:
        raise TypeError("Give the table that score_thresholds returns.")
    figure, (ax,) = panels(axes, 1, (6, 4))
    alarms = table["false_alarms_per_minute"]
    for k, (name, label) in enumerate((("right", "correct"), ("wrong", "wrong"))):
        ax.plot(alarms, 100 * table[name], ".-", color=colour(k), label=label)
    ax.plot(
        table["chance_false_alarms_per_minute"],
        100 * table["chance_right"],
        "--",
        color=GREY,
        label="correct by chance",
    )
    for level, row in table.iloc[2::5].iterrows():
        point = row["false_alarms_per_minute"], 100 * row["right"]
        ax.annotate(
            f"{level:.2f}", point, (3, 5), textcoords="offset points", fontsize="small"
        )
    ax.set(
        xlabel="False alarms a minute of rest",
        ylabel="Share of the tasks (%)",
        ylim=(-2, 108),
    )
    ax.legend(frameon=False)
    return finish(figure, show)
