"""The shapes of requests and answers, as the OpenAPI description gives them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from eqs_serve.bundle.contents import MAX_SHOTS, READOUT_KINDS
from eqs_serve.inference.prediction import MAX_SEED
from eqs_serve.server.protocols.tensors import COLUMN_TYPES, FEATURE_TYPES
from eqs_serve.task_kinds import TASK_KINDS

Method = Literal["surrogate", "kernel"]
Cell = float | str | None
Row = list[Cell] | dict[str, Cell]


class Failure(BaseModel):
    error: str = Field(description="What went wrong, and where.")


class QasmFault(BaseModel):
    reason: str
    line: int | None = Field(description="Counting from 1. Null if no one line is at fault.")


class BadInput(Failure):
    qasm: QasmFault | None = Field(None, description="The error's parts, if it is a circuit's.")


class PredictOptions(BaseModel):
    shots: Annotated[int, Field(ge=0, le=MAX_SHOTS)] | None = Field(
        None, description="For each circuit; 0 for exact probabilities. Default: the bundle's."
    )
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] | None = Field(
        None, description="The same seed gives the same answer, on any worker."
    )
    method: Method | None = Field(None, description="kernel answers from the baseline.")
    confidence: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None, description="Stop drawing shots once the winner is this certain."
    )
    standard_error: Annotated[float, Field(gt=0)] | None = Field(
        None, description="Draw shots until a value's standard error is this small."
    )


class PredictRequest(PredictOptions):
    model_config = ConfigDict(extra="forbid")
    qasm: str | list[str] | None = Field(
        None, description="OpenQASM 2 or 3: one circuit, or a list."
    )
    features: Row | list[Row] | None = Field(
        None,
        description="In place of qasm, for a model with an encoder: one row, or a list. "
        "A row is its cells in order, or by name: a number, a category's name, or null if missing.",
    )
    row: str | None = Field(
        None,
        description="In place of features: one row as text, read as a line of a table is, perhaps "
        "under its header.",
    )


class Prediction(BaseModel):
    label: str | None = Field(None, description="A class, inlier or outlier. Not in a regression.")
    scores: dict[str, float] | None = Field(None, description="For each class; the largest wins.")
    probabilities: dict[str, float] | None = Field(None, description="Calibrated, for each class.")
    value: float | None = Field(
        None, description="A regression's answer, or a decision value: positive for an inlier."
    )
    standard_error: float | None = Field(None, description="Of the value, from the shots.")
    shots: int = Field(description="The most that one circuit got; 0 for exact probabilities.")
    total_shots: int = Field(description="All shots of all circuits.")
    rounds: int | None = Field(None, description="How often shots were drawn, if more than once.")
    circuits: int = Field(description="That a quantum device would run.")
    standard_errors: dict[str, float] | None = Field(None, description="Of scores, with shots.")
    resolved: bool | None = Field(
        None, description="The label is clear of the shot noise, or the wanted error is reached."
    )
    familiarity: float | None = Field(
        None, description="From 0 to 1: the share of ordinary inputs that look at least as unusual."
    )
    warnings: list[str] = Field([], description="Cells unlike any in training. Left out if none.")
    backend: str | None = Field(None, description="The device that gave the shots, if one did.")
    job_ids: list[str] = Field([], description="The provider's ids of that device's jobs.")


class Answer(Prediction):
    model: str
    version: int


class BatchAnswer(BaseModel):
    model: str
    version: int
    predictions: list[Prediction | BadInput] = Field(description="In the order of the request.")


class Column(BaseModel):
    name: str = Field(description="Its heading, or else its position from 1.")
    kind: Literal["number", "date", "category"] | None = Field(
        description="Null if it is not used. A date's range and typical value are days since 1970."
    )
    categories: list[str] | None = Field(description="Those that training saw.")
    range: tuple[float, float] | None = Field(description="Of the numbers that training saw.")
    typical: Cell = Field(description="The median, or the commonest category.")
    used: bool = Field(description="If not, it has no influence, and may hold anything.")


class Features(BaseModel):
    count: int
    names: list[str] | None = Field(description="In order, if the training table had them.")
    encoder: str
    target: str | None = Field(description="The training table's column of labels.")
    columns: list[Column] | None = Field(
        description="In order. Null if the bundle has no record of them: all must be numbers then."
    )
    table: dict[str, Any] | None = Field(
        description="Where the training table had the features and the labels."
    )


class Accuracy(BaseModel):
    """What the build measured. All figures are of one kind, and from the same samples."""

    kind: str = Field(
        description="plain is the share of right answers, balanced its mean over the labels, and "
        "weighted that share with the build's weight for each label."
    )
    on: str | None = Field(description="Which samples: held-out or training.")
    samples: int | None
    surrogate: float
    kernel: float | None
    constant: float | None = Field(description="Of always answering the commonest label.")
    rbf: float | None = Field(description="Of a classical SVM with an RBF kernel.")


class ModelDescription(BaseModel):
    name: str
    version: int
    versions: list[int] = Field(description="All that a request may name.")
    pinned: int | None
    aliases: dict[str, int]
    qubits: int
    declared_qubits: int = Field(description="An input's width, idle qubits included.")
    active_qubits: list[int] | None = Field(description="The model's own, unless that is all.")
    features: Features | None = Field(description="Null for a model that takes only circuits.")
    task: str = Field(json_schema_extra={"enum": [*TASK_KINDS]})
    labels: list[str] = Field(description="Those that an answer may have.")
    quality: dict[str, float] = Field(
        description="What the build of a regression or novelty model measured, by name."
    )
    accuracy: Accuracy | None = Field(description="Null if the bundle records none.")
    agreement: float | None = Field(
        description="The share of the surrogate's labels that were those of the kernel model, "
        "or of the original if verified is given. For a value, the R² against that model's."
    )
    verified: str | None = Field(description="How an imported model was checked.")
    warnings: list[str] = Field(description="What the build warned of.")
    measured_on: str | None = Field(description="The samples of quality: held-out or training.")
    has_report: bool
    readout: str = Field(
        description=" ".join(f"{name}: {text}" for name, text in READOUT_KINDS.items()),
        json_schema_extra={"enum": [*READOUT_KINDS]},
    )
    default_shots: int
    max_batch: int = Field(description="The most inputs in one request.")
    max_bytes: int = Field(description="The most bytes in one request.")
    device: str | None = Field(description="What runs the surrogate, unless it is simulated.")
    methods: list[str]
    circuits: int = Field(description="That a device runs for one prediction of the surrogate.")
    kernel_circuits: int = Field(description="That it would run for the kernel model.")
    total_shots: int = Field(
        description="Of one prediction of the surrogate, at the default shots."
    )
    kernel_total_shots: int = Field(
        description="Of the kernel model, with as many for each circuit."
    )
    simulator_throughput: dict[str, float] = Field(
        description="Predictions a second of one core of this machine, without HTTP, by method."
    )
    kernel_throughput_is_estimate: bool = Field(
        description="True where the bundle lacks the kernel model, and a stand-in was timed for it."
    )


class ModelList(BaseModel):
    models: list[ModelDescription]


class Live(BaseModel):
    live: bool


class Ready(BaseModel):
    ready: bool
    error: str | None = None


class ModelReady(BaseModel):
    name: str
    ready: bool


class ServerMetadata(BaseModel):
    name: str
    version: str
    extensions: list[str]


class TensorMetadata(BaseModel):
    name: str
    datatype: str
    shape: list[int]


class ModelMetadata(BaseModel):
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata] = Field(description="A request holds exactly one of them.")
    outputs: list[TensorMetadata]
    labels: list[str] = Field(description="The columns of scores, in order.")
    feature_names: list[str] | None = Field(description="The columns of features, if named.")


class TensorConfig(BaseModel):
    name: str
    data_type: str
    dims: list[int]


class InputConfig(TensorConfig):
    optional: bool = Field(description="Whether another input may be sent in its place.")


class ModelConfig(BaseModel):
    name: str
    platform: str
    backend: str
    max_batch_size: int = Field(description="Always 0: dims include the axis of the batch.")
    input: list[InputConfig]
    output: list[TensorConfig]


class IndexEntry(BaseModel):
    name: str
    version: str
    state: Literal["READY", "UNAVAILABLE"]
    reason: str


class InputTensor(BaseModel):
    shape: list[Annotated[int, Field(ge=0)]]
    parameters: dict[str, Any] | None = None


class QasmTensor(InputTensor):
    name: Literal["qasm"]
    datatype: Literal["BYTES"]
    data: list[str | list[str]] = Field([], description="Left out when sent in binary.")


class FeaturesTensor(InputTensor):
    name: Literal["features"]
    datatype: str = Field(json_schema_extra={"enum": [*FEATURE_TYPES]})
    data: list[Cell] | list[list[Cell]] = Field([], description="Left out when sent in binary.")


class ColumnTensor(InputTensor):
    name: str = Field(description="The column's heading, or else its position from 1.")
    datatype: str = Field(json_schema_extra={"enum": [*COLUMN_TYPES]})
    data: list[Cell | bool] | list[list[Cell | bool]] = Field([], description="One cell a row.")


class OutputOptions(BaseModel):
    binary_data: bool | None = Field(None, description="Default: binary_data_output.")


class RequestedOutput(BaseModel):
    name: Literal["label", "scores", "value", "standard_error", "familiarity", "warnings"]
    parameters: OutputOptions | None = None


class InferOptions(PredictOptions):
    binary_data_output: bool | None = Field(None, description="Outputs follow the JSON as bytes.")


class InferRequest(BaseModel):
    id: str | None = None
    parameters: InferOptions | None = None
    inputs: Annotated[list[QasmTensor | FeaturesTensor | ColumnTensor], Field(min_length=1)]
    outputs: list[RequestedOutput] | None = None


class OutputTensor(TensorMetadata):
    data: list[str] | list[float]


class InferAnswer(BaseModel):
    model_config = ConfigDict(protected_namespaces=())
    model_name: str
    model_version: str
    id: str | None = None
    parameters: dict[str, str] = Field({}, description="From a device: backend, and job_ids.")
    outputs: list[OutputTensor]
