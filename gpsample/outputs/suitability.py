"""Which outputs and models can take gradients or fidelities."""

from gpsample._support import limits
from gpsample.errors import InputError
from gpsample.outputs.declarations import Outputs

_DIFFERENTIABLE = ("auto", "stationary", "gaussian", "matern52")


def require_suited(feature: str, kernel: object, trend: str, outputs: Outputs | None) -> None:
    """Refuse a model that cannot take `"gradients"` or `"fidelities"`."""
    if outputs and (outputs.curves or len(outputs) > limits.OUTPUTS):
        raise InputError(f"{feature} are for up to {limits.OUTPUTS} numbers, and not for curves")
    if not isinstance(kernel, str):
        raise InputError(f"{feature} need a built-in kernel")
    if feature == "gradients" and (kernel not in _DIFFERENTIABLE or trend != "constant"):
        raise InputError(
            f"gradients need a constant trend and one of the kernels {', '.join(_DIFFERENTIABLE)}"
        )


def require_few_derivatives(runs: int, derivatives: int) -> None:
    limits.require_at_most(
        runs + derivatives, limits.DERIVATIVES, "values and derivatives of one output"
    )
