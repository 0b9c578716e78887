"""The stored runs that no other beats, for two outputs named on the command line."""

import numpy as np

from ..results.front_text import unbeaten_text
from ..results.pareto import unbeaten_rows, values_of
from ..results.result import Result
from .output import entry_record, to_json


def pair_of(minimize: list[str] | None, maximize: list[str] | None) -> dict[str, bool]:
    """From each of the two outputs to whether it is maximised. Empty if none is named."""
    pair = dict.fromkeys(minimize or (), False) | dict.fromkeys(maximize or (), True)
    if pair and not len(pair) == len(minimize or ()) + len(maximize or ()) == 2:
        raise ValueError("Name two different outputs, as in --minimize mass --maximize gain.")
    return pair


def show_unbeaten(result: Result, pair: dict[str, bool], as_json: bool) -> None:
    values = np.column_stack([values_of(result, name) for name in pair])
    rows = unbeaten_rows(result, values, list(pair.values()))
    if as_json:
        designs = [entry_record(result.design(row)) | {"values": values[row]} for row in rows]
        print(to_json({"objectives": list(pair), "pareto": designs}))
    else:
        print(unbeaten_text(result, list(pair), values, rows))
