"""The curves before and after the date, and their ratio."""

import numpy as np
from matplotlib.artist import Artist

from volbreak.comparison.answer import Answer
from volbreak.comparison.sentences import subject
from volbreak.report.canvas import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    Chart,
    clock_axis,
    draw_shares,
    legend_below,
    new_chart,
    over_the_day,
    ratio_axis,
    shares_title,
)
from volbreak.wording.phrases import count, day, printable, time_of_day

_WIDTH = 9.0  # inches


def comparison_chart(answer: Answer) -> Chart:
    """The stocks together. The band is each interval's own 95% interval."""
    question = answer.question
    clock, design = question.clock, question.design
    heading = f"{printable(subject(answer))}: before and from {day(question.date)}"
    if answer.is_simulated:
        heading += " (simulated)"
    title = f"After over before{', relative to the control' if answer.controls else ''} (log scale)"
    chart, [above, below] = new_chart(_WIDTH, {shares_title(clock): 2.1, title: 1.8}, heading, 0.55)

    before, after = draw_shares(above, clock, answer.curves)
    before.set(color=ORANGE, label=f"{count(design.n_before, 'session')} before")
    after.set(color=BLUE, label=f"{design.n_after:,} after")
    above.set(xlabel="", xticklabels=[])

    estimates = [(found.ratio, found.low, found.high) for found in answer.interval_ratios()]
    times, ratios = over_the_day(clock, np.array(estimates, dtype=float).T)
    key: list[Artist] = [before, after]
    key += below.plot(times, ratios[0], color=INK, linewidth=1.3, label="Ratio")
    if np.isfinite(ratios[1]).any():
        band = below.fill_between(times, ratios[1], ratios[2], color=INK, alpha=0.13, linewidth=0)
        band.set_label("95% band")
        key.append(band)
    below.axhline(1, color=MUTED, linewidth=0.8)
    ratio_axis(below, min(np.nanmin(ratios), 0.9), max(np.nanmax(ratios), 1.1))
    clock_axis(below, clock)

    start, end = clock.start_of(answer.window[0]), clock.end_of(answer.window[-1])
    for axes in (above, below):
        window = axes.axvspan(start, end, color=BLUE, alpha=0.15, linewidth=0, zorder=0)
    window.set_label(f"{time_of_day(start)} to {time_of_day(end)}")
    legend_below(below, [*key, window], len(key) + 1, drop=0.52)
    return chart
