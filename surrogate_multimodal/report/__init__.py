"""Figures of a result on Matplotlib axes, and the HTML report. Without axes, a figure is made."""

from .choice import plot_parallel, plot_sensitivity
from .course import plot_agents, plot_cells, plot_leave_one_out, plot_progress
from .fits import plot_fits, plot_residuals
from .landscape import plot_surrogate
from .overview import plot_comparison, plot_overview
from .page import write_report

__all__ = [
    "plot_agents",
    "plot_cells",
    "plot_comparison",
    "plot_fits",
    "plot_leave_one_out",
    "plot_overview",
    "plot_parallel",
    "plot_progress",
    "plot_residuals",
    "plot_sensitivity",
    "plot_surrogate",
    "write_report",
]
