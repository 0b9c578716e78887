"""What scikit-learn asks of a regressor, without importing it."""

from typing import Any, Self

import numpy as np

from ..batched.devices import CPU, to_array, to_tensor
from ..common.checks import one_of


class Regressor:
    """A subclass has `fit`, `predict`, `get_params` and `_configure`, which takes those params."""

    get_params: Any
    predict: Any
    _configure: Any

    def set_params(self, **params: Any) -> Self:
        """Change arguments of the constructor. They take effect at the next `fit`."""
        current = self.get_params()
        for name in params:
            one_of("parameter", name, current)
        self._configure(**current | params)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R². With several outputs it is their mean."""
        predicted = to_array(to_tensor(self.predict(X), CPU))
        predicted = predicted.reshape(len(predicted), -1)
        values = np.array(y.cpu() if hasattr(y, "cpu") else y, float).reshape(predicted.shape)
        centre = np.average(values, axis=0, weights=sample_weight)
        missed, whole = (
            np.average((values - guess) ** 2, axis=0, weights=sample_weight)
            for guess in (predicted, centre)
        )
        return float(np.mean(1 - np.divide(missed, whole, out=1.0 * (missed > 0), where=whole > 0)))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        targets = TargetTags(required=True, multi_output=True)
        return Tags("regressor", targets, regressor_tags=RegressorTags())
