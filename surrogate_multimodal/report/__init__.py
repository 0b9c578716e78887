"""Figures of a result on Matplotlib axes, and the HTML report. Without axes, a figure is made."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_names

if TYPE_CHECKING:
    from .choice import plot_parallel, plot_sensitivity
    from .course import plot_agents, plot_cells, plot_leave_one_out, plot_progress
    from .fits import plot_fits, plot_residuals
    from .fresh import keep_fresh
    from .landscape import plot_surrogate
    from .overview import plot_comparison, plot_overview
    from .page import write_report
    from .trade_offs import plot_fronts

__getattr__ = lazy_names(
    __name__,
    {
        "keep_fresh": "fresh",
        "plot_agents": "course",
        "plot_cells": "course",
        "plot_comparison": "overview",
        "plot_fits": "fits",
        "plot_fronts": "trade_offs",
        "plot_leave_one_out": "course",
        "plot_overview": "overview",
        "plot_parallel": "choice",
        "plot_progress": "course",
        "plot_residuals": "fits",
        "plot_sensitivity": "choice",
        "plot_surrogate": "landscape",
        "write_report": "page",
    },
)

__all__ = [
    "keep_fresh",
    "plot_agents",
    "plot_cells",
    "plot_comparison",
    "plot_fits",
    "plot_fronts",
    "plot_leave_one_out",
    "plot_overview",
    "plot_parallel",
    "plot_progress",
    "plot_residuals",
    "plot_sensitivity",
    "plot_surrogate",
    "write_report",
]


def __dir__() -> list[str]:
    return __all__
