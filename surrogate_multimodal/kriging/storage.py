"""A fitted `Kriging` as a JSON file: data and hyperparameters, never code."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gpytorch.kernels import Kernel

from ..batched.devices import to_tensor
from ..common.limits import MAX_TABLE_BYTES
from ..common.types import PathLike
from ..record.cells import read_text
from ..space.variables import Space
from .covariance import Covariance, Stationary
from .fit import Fit, Sample
from .kernels import AnyKernel, as_kernel
from .selection import Selection, standardise

if TYPE_CHECKING:
    from .model import Kriging

FORMAT, VERSION = "surrogate-multimodal kriging", 1


def _describe(covariance: Covariance) -> dict[str, Any]:
    if isinstance(covariance, Stationary):
        name = "matern52" if covariance.matern else "gaussian"
        return {"name": name, "isotropic": covariance.isotropic}
    assert isinstance(covariance, AnyKernel)
    parts = [part for part in covariance.holder.modules() if isinstance(part, Kernel)]
    return {"name": "custom", "parts": [type(part).__name__ for part in parts]}


def save(model: "Kriging", path: PathLike) -> None:
    fit = model._fitted.fit
    record = {
        "format": FORMAT,
        "version": VERSION,
        **model._space.to_record(),
        "x": model._x.tolist(),
        "y": model._y.tolist(),
        "wanted_trend": model._wanted_trend,
        "trend": model.trend,
        "press_rms": model.press_rms,
        "noise": model.noise,
        "kernel": _describe(fit.covariance),
        "theta": fit.theta[0].tolist(),
        "nugget": float(fit.nugget),
        "terms": fit.sample.terms[0].tolist(),
    }
    draft = Path(f"{path}.part")
    draft.write_text(json.dumps(record) + "\n")
    os.replace(draft, path)


def load(kind: type["Kriging"], path: PathLike, kernel: Kernel | None, device: str) -> "Kriging":
    text = read_text(path, MAX_TABLE_BYTES)
    try:
        record = json.loads(text)
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved Kriging model.")
    if record.get("version") != VERSION:
        raise ValueError(
            f"{path} has model format version {record.get('version')}, and this release reads "
            f"version {VERSION}. Upgrade to a newer release."
        )
    try:
        return _rebuild(kind(record["wanted_trend"], kernel, record["noise"], device), record)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}.") from None


def _rebuild(model: "Kriging", record: dict[str, Any]) -> "Kriging":
    def tensor(values: Any) -> Any:
        return to_tensor([values], model.device)

    space, stored, theta = Space.from_record(record), record["kernel"], tensor(record["theta"])
    covariance: Covariance | None = None
    if stored["name"] != "custom":
        covariance = Stationary(space.dim, stored["name"] == "matern52", stored["isotropic"])
        model._kernels = (as_kernel(covariance, theta[0]),)
    elif model._kernels[0] is not None:
        covariance = AnyKernel(model._kernels[0], space.dim, model.device)
    x, y = np.array(record["x"], float), np.array(record["y"], float)
    unit = tensor(space.to_unit(x))
    if (
        covariance is None
        or _describe(covariance) != stored
        or covariance.starts(unit).shape[1] != theta.shape[1]
    ):
        raise ValueError(
            f"This model was fitted with a custom kernel ({', '.join(stored.get('parts', []))}). "
            "Pass the same one, built the same way: Kriging.load(path, kernel=...)."
        )
    values, offset, scale = standardise(tensor(y))
    sample = Sample(unit, values, tensor(record["terms"]))
    fit = Fit.build(covariance, theta, tensor(record["nugget"]), sample)
    trends = list(record["press_rms"])
    press = tensor(list(record["press_rms"].values())) / scale
    chosen = tensor(trends.index(record["trend"])).long()
    return model._adopt(space, x, y, Selection(fit, offset, scale, trends, press, chosen, theta))
