"""AdamW with its moments in a low-rank subspace of each gradient. Needs PyTorch."""

try:
    import torch as _torch  # noqa: F401
except ModuleNotFoundError as _error:
    raise ModuleNotFoundError(
        "lowspan.optim needs PyTorch: pip install 'lowspan[torch]'", name="torch"
    ) from _error

from lowspan.optim._adamw import GaLoreAdamW
from lowspan.optim._groups import param_groups

__all__ = ["GaLoreAdamW", "param_groups"]
