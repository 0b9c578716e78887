"""A fitted `Kriging` as a JSON file: data and hyperparameters, never code.

Version 3 has a list of `outputs`, each with the fields that the earlier versions have at the top.
Version 2 added the process variance and each point's slack. In version 1 the hyperparameters of a
custom kernel are its raw parameters, whatever their bounds.
"""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gpytorch.kernels import Kernel
from torch import Tensor

from ..batched.devices import CPU, to_tensor
from ..common.limits import MAX_TABLE_BYTES
from ..common.types import PathLike
from ..record.cells import read_text
from ..space.variables import Space
from .any_kernel import AnyKernel, as_kernel
from .covariance import Covariance, Stationary
from .embedded import Embedded
from .fit import Fit
from .fitted import Fitted
from .kernels import covariance_for
from .sample import Sample
from .selection import standardise
from .stretched import Stretched
from .tuning import Settings

FORMAT, VERSION = "surrogate-multimodal kriging", 3


class Saved(NamedTuple):
    """A model, and the settings for fitting it again."""

    outputs: tuple[Fitted, ...]
    settings: Settings


def _describe(covariance: Covariance) -> dict[str, Any]:
    if isinstance(covariance, Stationary | Embedded):
        name = "matern52" if covariance.matern else "gaussian"
        return {"name": name, "isotropic": getattr(covariance, "isotropic", False)}
    if isinstance(covariance, Stretched):
        return {"name": "stretched_matern52"}
    assert isinstance(covariance, AnyKernel)
    parts = [part for part in covariance.holder.modules() if isinstance(part, Kernel)]
    return {"name": "custom", "parts": [type(part).__name__ for part in parts]}


def to_record(saved: Saved) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        **saved.outputs[0].space.to_record(),
        "x": saved.outputs[0].x.tolist(),
        "wanted_trend": saved.settings.trend,
        "default_kernel": saved.settings.kernel is None,
        "noise": saved.settings.noise,
        "outputs": [_output_record(output) for output in saved.outputs],
    }


def _output_record(fitted: Fitted) -> dict[str, Any]:
    fit = fitted.fit
    return {
        "y": fitted.y.tolist(),
        "trend": fitted.trend,
        "press_rms": fitted.press_rms,
        "widening": fitted.widening,
        "kernel": _describe(fit.covariance),
        "theta": fit.theta[0].tolist(),
        "nugget": float(fit.nugget),
        "terms": fit.sample.terms[0].tolist(),
        "process_std": float(fit.variance) ** 0.5 * fitted.scale,
        "slack": None if fit.sample.slack is None else fit.sample.slack[0].tolist(),
    }


def save(saved: Saved, path: PathLike) -> None:
    draft = Path(f"{path}.part")
    draft.write_text(json.dumps(to_record(saved)) + "\n")
    os.replace(draft, path)


def load(path: PathLike, kernel: Kernel | None) -> Saved:
    """Read a model onto the CPU."""
    text = read_text(path, MAX_TABLE_BYTES)
    try:
        record = json.loads(text)
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved Kriging model.")
    if record.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has model format version {record.get('version')}, and this release reads "
            f"versions up to {VERSION}. Upgrade to a newer release."
        )
    try:
        return from_record(record, kernel)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}.") from None


def _row(values: Any) -> Tensor:
    return to_tensor([values], CPU)


def _covariance(record: dict[str, Any], space: Space, kernel: Kernel | None) -> Covariance | None:
    stored = record["kernel"]
    if stored["name"] == "stretched_matern52":
        return Stretched(space.dim, outside=True)
    if stored["name"] != "custom" and space.cube.euclidean:
        return Stationary(space.dim, stored["name"] == "matern52", stored["isotropic"])
    if stored["name"] != "custom":
        return covariance_for(None, space.dim, CPU, space.cube)
    if kernel is not None and record["version"] == 1:
        return AnyKernel(kernel, space.dim, CPU, bounded=False)
    return None if kernel is None else covariance_for(kernel, space.dim, CPU, space.cube)


def from_record(record: dict[str, Any], kernel: Kernel | None) -> Saved:
    space = Space.from_record(record)
    outputs = tuple(_output(record | own, space, kernel) for own in record.get("outputs", [{}]))
    fit = outputs[0].fit
    if not isinstance(fit.covariance, AnyKernel):
        own = space.cube.euclidean and not record.get("default_kernel")
        kernel = as_kernel(fit.covariance, fit.theta[0]) if own else None
    return Saved(outputs, Settings(record["wanted_trend"], kernel, record["noise"]))


def _output(record: dict[str, Any], space: Space, kernel: Kernel | None) -> Fitted:
    stored, theta = record["kernel"], _row(record["theta"])
    x, y = np.array(record["x"], float), np.array(record["y"], float)
    covariance, unit = _covariance(record, space, kernel), _row(space.to_unit(x))
    if (
        covariance is None
        or _describe(covariance) != stored
        or covariance.starts(unit).shape[1] != theta.shape[1]
    ):
        raise ValueError(
            f"This model was fitted with a custom kernel ({', '.join(stored.get('parts', []))}). "
            "Pass the same one, built the same way: Kriging.load(path, kernel=...)."
        )
    values, offset, scale = standardise(_row(y))
    slack = None if record.get("slack") is None else _row(record["slack"])
    sample = Sample(unit, values, _row(record["terms"]), slack=slack)
    fit = Fit.build(covariance, theta, _row(record["nugget"]), sample)
    if record["version"] > 1:
        fit = replace(fit, variance=(record["process_std"] / scale).square())
    trend, press = record["trend"], dict(record["press_rms"])
    widening = record.get("widening", 1.0)
    return Fitted(space, x, y, float(offset), float(scale), fit, trend, press, widening)
