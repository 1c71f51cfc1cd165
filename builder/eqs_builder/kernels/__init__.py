"""The kernels that a model can be trained on, and the teachers that they give."""

from eqs_builder.kernels.contract import Kernel, Teacher
from eqs_builder.kernels.fidelity import FidelityKernel
from eqs_builder.kernels.gaussian import GaussianKernel
from eqs_builder.kernels.projected import ProjectedKernel

__all__ = ["FidelityKernel", "GaussianKernel", "Kernel", "ProjectedKernel", "Teacher"]
KERNELS: dict[str, type[Kernel]] = {
    "fidelity": FidelityKernel,
    "projected": ProjectedKernel,
    "projected-rbf": GaussianKernel,
}
