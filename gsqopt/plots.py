"""Plots. Each takes a result and optional matplotlib axes, and returns the axes."""

from gsqopt.views.plots import (
    plot_distribution,
    plot_factors,
    plot_frontier,
    plot_history,
    plot_policy,
    plot_regret,
    plot_sweep,
)

__all__ = [
    "plot_distribution",
    "plot_factors",
    "plot_frontier",
    "plot_history",
    "plot_policy",
    "plot_regret",
    "plot_sweep",
]
