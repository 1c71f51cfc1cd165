"""What another library's kernel shows of itself: its feature map, and its kind."""

from typing import Any

from eqs_builder.scikit.circuits import library_of
from eqs_serve.errors import InputError, quote


def name_of(kernel: Any) -> str:
    owner = getattr(kernel, "__self__", kernel)
    return str(getattr(owner, "__name__", type(owner).__name__))


def gamma_of(kernel: Any) -> float | None:
    """As `BuildSettings` takes it, if the kernel is sQUlearn's projected one.

    Raises:
        InputError: It is projected, but is no Gaussian of each qubit's Bloch vector.
    """
    if not hasattr(owner := _owner_of(kernel), "outer_kernel"):
        return None
    given, outer = owner.get_params(deep=False), owner.outer_kernel
    if not (isinstance(axes := given["measurement"], str) and sorted(axes) == [*"XYZ"]):
        measures = quote(axes) if isinstance(axes, str) else "observables of its own"
        raise InputError(
            f"the {name_of(kernel)} measures {measures}, and only measurement='XYZ' can be imported"
        )
    if type(outer).__name__ != "GaussianOuterKernel":
        raise InputError(
            f"the {name_of(kernel)} has the outer kernel {quote(given['outer_kernel'])}, and only "
            "outer_kernel='gaussian' can be imported"
        )
    return 2 * float(outer.gamma)  # Its distance is that of the Bloch vectors.


def has_shots(kernel: Any) -> bool:
    """Whether it says so of itself, as the values of a projected kernel do not show it."""
    return bool(getattr(getattr(_owner_of(kernel), "_executor", None), "shots", None))


def _owner_of(kernel: Any) -> Any:
    owner = getattr(kernel, "__self__", kernel)
    while hasattr(owner, "get_optimal_parameters"):  # sQUlearn's trainer around a kernel
        owner = owner._quantum_kernel
    return owner


def feature_map_of(kernel: Any, num_features: int) -> Any:
    """A Qiskit circuit with a parameter for each feature, or None if the kernel shows none.

    Raises:
        InputError: The kernel says of itself that it is no global fidelity.
    """
    owner = _owner_of(kernel)
    circuit: Any = getattr(owner, "feature_map", None)
    if library_of(circuit) != "qiskit":
        return _encoding_circuit(owner, num_features)
    if getattr(getattr(owner, "fidelity", None), "_local", False) and circuit.num_qubits > 1:
        raise InputError(
            f"the {name_of(kernel)} has a local fidelity (local=True), a mean over single qubits, "
            "and only the global one, |⟨a|b⟩|², can be imported: train with local=False"
        )
    if not len(trained := getattr(owner, "training_parameters", ())):
        return circuit
    return circuit.assign_parameters(dict(zip(trained, owner.parameter_values, strict=True)))


def _encoding_circuit(kernel: Any, num_features: int) -> Any:
    """sQUlearn makes a circuit on request, of symbols for the features and of trained numbers."""
    try:
        make, trained = kernel.encoding_circuit.get_circuit, kernel.parameters
    except (AttributeError, RuntimeError):  # It says so of a sum or a product of kernels.
        return None
    from qiskit import QuantumCircuit
    from qiskit.circuit import ParameterVector

    try:
        from qc_executor import Parameters
    except ImportError:  # Its earlier releases take Qiskit's own symbols.
        Parameters = ParameterVector
    trained = [] if trained is None else list(map(float, trained))
    made = make(Parameters("x", num_features), Parameters("p", len(trained)))
    made, features = getattr(made, "qiskit_circuit", made), ParameterVector("f", num_features)
    values = {f"p[{index}]": value for index, value in enumerate(trained)}
    values |= {f"x[{index}]": feature for index, feature in enumerate(features)}
    made = made.assign_parameters({symbol: values[symbol.name] for symbol in made.parameters})
    # The phase keeps a feature that no gate uses.
    return QuantumCircuit(made.num_qubits, global_phase=sum(features)).compose(made)
