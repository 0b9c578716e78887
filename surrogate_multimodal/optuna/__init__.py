"""Atlas as a sampler for Optuna, and the distinct optima of any Optuna study."""

try:
    import optuna as _optuna  # noqa: F401
except ImportError as error:
    raise ImportError("This needs Optuna: pip install 'surrogate-multimodal[optuna]'") from error

from .listing import optima
from .sampler import AtlasSampler

__all__ = ["AtlasSampler", "optima"]
