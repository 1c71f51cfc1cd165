"""The shape of the structured files of a bundle. Unknown keys are ignored."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

FORMAT_VERSION = 7
Count = Annotated[int, Field(ge=0, lt=2**31)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True)


class CircuitEntry(_Strict):
    file: str
    two_qubit_gates: Count


class Register(_Strict):
    width: int
    active: list[int]


class Manifest(_Strict):
    format_version: Literal[1, 2, 3, 4, 5, 6, 7]
    task: str = "classify"
    spread: float = 1.0
    simulator: str = "dense"
    labels: list[str]
    qubits: int
    register_: Register | None = Field(None, alias="register")  # `BaseModel` has a `register`.
    order: list[int] = []
    default_shots: int
    support_circuits: int
    circuits: list[CircuitEntry]
    settings: dict[str, Any]
    measured: dict[str, Any]
    parent: dict[str, Any] | None
    sha256: dict[str, str]


class Array(_Strict):
    """Little-endian, row-major."""

    dtype: Literal["<f8", "<i8"]
    shape: Annotated[list[Count], Field(min_length=1, max_length=2)]
    data: bytes

    @model_validator(mode="after")
    def _is_whole(self) -> "Array":
        if len(self.data) != 8 * math.prod(self.shape):
            raise ValueError(f"{len(self.data)} bytes do not fill shape {self.shape}")
        return self

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Array":
        dtype: Literal["<f8", "<i8"] = "<i8" if array.dtype.kind == "i" else "<f8"
        return cls(dtype=dtype, shape=list(array.shape), data=array.astype(dtype).tobytes())

    def to(self, dtype: type) -> NDArray[Any]:
        if np.dtype(dtype).kind != self.dtype[1]:
            raise ValueError(f"an array holds {self.dtype} where {dtype.__name__} is needed")
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).astype(dtype)


class CircuitWeights(_Strict):
    measured: list[int] | None
    outcomes: Array | list[bytes]  # little-endian, if one has over 63 bits
    weights: Array
    flips: list[int] = []


class LocalWeights(_Strict):
    centres: Array
    pairs: Array
    sums: Array
    weights: Array


class GaussianWeights(_Strict):
    centres: list[Array]  # for each circuit
    gamma: float
    weights: Array


class NoisyWeights(_Strict):
    weights: Array
    bias: Array
    temperature: float


class Familiarity(_Strict):
    scaling: Array
    directions: Array
    towards: Array
    factors: Array
    noises: Array
    quantiles: Array


class Weights(_Strict):
    eigenvalues: list[Array]
    bias: Array
    temperature: float
    circuits: list[CircuitWeights] = []
    local: list[LocalWeights] = []  # in their place
    gaussians: GaussianWeights | None = None  # likewise
    class_weights: Array | None = None
    noisy: NoisyWeights | None = None
    familiarity: Familiarity | None = None
    noisy_familiarity: Familiarity | None = None


class Column(_Strict):
    categories: list[str] | None
    typical: float | str | None
    low: float
    high: float
    is_used: bool
    may_be_missing: bool
    is_date: bool = False
    codes: list[float] = []
    unlisted: float = 0.0
    margin: float = 1 / 3


class Encoder(_Strict):
    kind: str
    names: list[str] | None
    weights: Array
    offset: Array
    constant: float
    columns: list[Column] | None = None
    saturates: bool = False
    familiarity: Familiarity | None = None


class KernelModel(_Strict):
    states: list[bytes]  # complex64; one item a state, as an item holds at most 4 GB
    coefficients: Array
    bias: Array
    temperature: float
    ties: str | None = None
    subsystems: list[list[int]] | None = None
    gamma: float | None = None
    bonds: Array | None = None  # (states, qubits + 1), if they are matrix product states
    discarded: Array | None = None  # (states,), likewise
