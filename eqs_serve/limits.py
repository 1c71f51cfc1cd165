"""How much one input may cost."""

from dataclasses import dataclass, replace

from eqs_serve.settings import Settings, setting

MAX_WIDTH = 2048  # qubits that a text may declare, however few it uses
MAX_DENSE_QUBITS = 30  # of a state vector, which then takes 8 GB
MAX_BOND = 4096
_USUAL_DENSE_QUBITS = 24


@dataclass(frozen=True, slots=True)
class Limits(Settings):
    """Bounds on untrusted input. Each is a command-line flag of the same name.

    ``eqs serve --help`` explains each argument.

    >>> Limits(max_qubits=12).max_batch
    1024
    """

    max_bytes: int = setting(
        32 * 2**20, "bytes in a circuit or a request, after decompression", low=1, high=2**30
    )
    max_batch: int = setting(1024, "circuits in one request", low=1)
    max_qubits: int = setting(
        1024,
        f"qubits in a circuit. A state vector has at most {_USUAL_DENSE_QUBITS}, unless this is "
        f"set to {MAX_DENSE_QUBITS} or fewer",
        low=1,
        high=MAX_WIDTH,
    )
    max_nesting: int = setting(
        64, "depth of brackets, of blocks, and of gates defined by gates", low=16, high=128
    )
    max_input_gates: int = setting(2_000_000, "gates after expansion", low=1, high=2**31)
    max_loop_turns: int = setting(100_000, "turns of all for loops together", low=0, high=2**31)
    max_work: int = setting(2**38, "gates after expansion times 2^qubits", low=1, high=2**62)
    max_bond: int = setting(64, "bond dimension of a matrix product state", low=1, high=MAX_BOND)

    @property
    def dense_qubits(self) -> int:
        """The most qubits that are simulated as a vector of 2ⁿ amplitudes."""
        return self.max_qubits if self.max_qubits <= MAX_DENSE_QUBITS else _USUAL_DENSE_QUBITS

    def dense(self) -> "Limits":
        """The same limits for input that has to become a state vector."""
        return replace(self, max_qubits=self.dense_qubits)


DEFAULT_LIMITS = Limits()
