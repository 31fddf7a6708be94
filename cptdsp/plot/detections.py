"""K over time, from a detection of any length."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .figure import Figure

_MEAN, _RANGE, _MISSING = "#0061a8", "#b9cfe3", "#e8a9a0"


def detections_figure(result: Any) -> Figure:
    """Draw K against the slot number, beside its histogram, from `experiments.detect`'s result.

    Where one step stands for many slots, it shows their mean and their range. Wherever slots are
    lost or invalid is shaded.
    """
    edges, mean, least, most, missing = result._timeline.columns()
    span = result._timeline.span
    figure = Figure(figsize=(10, 3.8), dpi=120, layout="constrained")
    over_time, shares = figure.subplots(1, 2, sharey=True, width_ratios=[5, 1])

    if span > 1:
        band = {"fill": True, "color": _RANGE, "label": "least to most"}
        over_time.stairs(most, edges, baseline=least, **band)
    label = f"mean of {span:,} slots" if span > 1 else "detected K"
    over_time.stairs(mean, edges, baseline=None, color=_MEAN, label=label)
    if missing.any():
        shade = {"fill": True, "color": _MISSING, "label": "lost or invalid slots", "zorder": 0}
        over_time.stairs(
            np.ceil(missing), edges, transform=over_time.get_xaxis_transform(), **shade
        )
    over_time.set(xlabel="Slot", ylabel="Active devices, K", xlim=edges[[0, -1]])
    over_time.set_title(result.scenario.scheme.upper(), loc="left")
    over_time.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)
    over_time.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    over_time.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    over_time.yaxis.set_major_locator(MaxNLocator(integer=True))

    seen = np.flatnonzero(result.histogram)
    low, high = (seen[0], seen[-1]) if len(seen) else (0, 0)
    width = (high - low) // 200 + 1
    bins = np.arange(low, high + width + 1, width) - 0.5
    counts = np.histogram(seen, bins, weights=result.histogram[seen])[0]
    percent = 100 * counts / max(counts.sum(), 1)
    shares.stairs(percent, bins, orientation="horizontal", fill=True, color=_MEAN)
    shares.set(xlabel="Slots (%)", ylim=(bins[0] - 0.5, bins[-1] + 0.5))
    for axes in (over_time, shares):
        axes.grid(alpha=0.3)
    return figure
