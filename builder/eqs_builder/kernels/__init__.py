"""The kernels that a model can be trained on, behind one contract."""

from collections.abc import Mapping
from typing import Any

from eqs_builder.kernels.contract import Kernel
from eqs_builder.kernels.fidelity import FidelityKernel
from eqs_builder.kernels.measured import MeasuredKernel
from eqs_builder.kernels.projected import ProjectedKernel
from eqs_builder.kernels.wide import WideKernel

__all__ = ["Kernel", "kernel_for"]
_KERNELS = {"measured": MeasuredKernel, "projected": ProjectedKernel}


def kernel_for(settings: Mapping[str, Any]) -> type[Kernel]:
    """The kernel that a build's or a bundle's settings ask for.

    >>> kernel_for({"kernel": "projected"}).__name__
    'ProjectedKernel'
    """
    name = "measured" if settings.get("build_shots") else str(settings.get("kernel"))
    return _KERNELS.get(name, WideKernel if settings.get("simulator") == "mps" else FidelityKernel)
