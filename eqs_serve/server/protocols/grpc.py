"""The Open Inference Protocol's `ModelInfer` messages."""

from contextlib import suppress
from typing import Any

from eqs_serve.cancellation import checked
from eqs_serve.errors import InputError, count, quote
from eqs_serve.inference import Model
from eqs_serve.server.errors import TooLarge
from eqs_serve.server.protocols import tensors
from eqs_serve.server.protocols.bodies import max_values
from eqs_serve.server.protocols.stubs import DecodeError, messages
from eqs_serve.server.protocols.tensors import Tensor
from eqs_serve.server.request import OPTION_NAMES, InferenceRequest, Results, options_from

# The field of a tensor's contents that holds each datatype. FP16 can only be sent raw.
_FIELDS = {
    **{kind: f"{kind.lower()}_contents" for kind in ("BOOL", "BYTES", "FP32", "FP64")},
    **{f"{kind}{n}": f"{kind.lower()}_contents" for kind in ("INT", "UINT") for n in (8, 16, 32)},
    **{kind: f"{kind.lower()}_contents" for kind in ("INT64", "UINT64")},
}


def parse(kind: Any, body: bytes) -> Any:
    try:
        return kind.FromString(body)
    except DecodeError:
        raise InputError("the request is not a valid protobuf message of its method") from None


def target_of(body: bytes) -> tuple[str | None, str | None]:
    """The model and the version that any request about a model names.

    All of them start with those two fields, so the tensors of a large one are left unparsed.
    """
    head = parse(messages.ModelReadyRequest, body)
    return head.name or None, head.version or None


def decode(body: bytes, model: Model) -> InferenceRequest:
    message = parse(messages.ModelInferRequest, body)
    items, item_name = tensors.read_inputs(_inputs(message, max_values(model)), model)
    given = message.parameters
    options = options_from({name: _value(given[name]) for name in OPTION_NAMES if name in given})
    request = InferenceRequest(items, options, item_name=item_name, id=message.id)
    names = [output.name for output in checked(message.outputs)]
    request.outputs = tensors.choose_outputs(names, model)
    if message.raw_input_contents:  # A client reads the form that it writes.
        request.binary_outputs = (*request.outputs, "warnings")
    return request


def encode(model: Model, request: InferenceRequest, results: Results) -> bytes:
    answer = messages.ModelInferResponse(
        model_name=model.name, model_version=str(model.version), id=request.id
    )
    for name, text in tensors.parameters_of(results).items():
        answer.parameters[name].string_param = text
    for output in tensors.write_outputs(model, request.outputs, results):
        entry = answer.outputs.add(name=output.name, datatype=output.datatype, shape=output.shape)
        if output.name in request.binary_outputs:
            answer.raw_output_contents.append(tensors.pack(output))
        elif output.datatype == "BYTES":
            entry.contents.bytes_contents.extend(map(str.encode, output.data))
        else:
            entry.contents.fp64_contents.extend(output.data)
    return bytes(answer.SerializeToString())


def _inputs(message: Any, room: int) -> list[Tensor]:
    """`room` bounds the values that become Python objects before any shape is checked."""
    raw, inputs = message.raw_input_contents, []
    if raw and len(raw) != len(message.inputs):
        raise InputError(
            f"raw_input_contents has {count(len(raw), 'item')}, "
            f"for {count(len(message.inputs), 'tensor')} in inputs"
        )
    for index, entry in enumerate(checked(message.inputs)):
        wanted = "raw_input_contents" if raw else _FIELDS.get(entry.datatype, "raw_input_contents")
        data = []
        for field, data in entry.contents.ListFields():  # noqa: B007
            if field.name != wanted:
                raise InputError(
                    f"inputs[{index}] has {field.name}, but the data of this "
                    f"{quote(entry.datatype)} tensor belongs in {wanted}"
                )
        if (room := room - 1 - len(entry.shape) - len(data)) < 0:
            raise TooLarge("the message holds far more tensors and values than any request needs")
        binary = memoryview(raw[index] if raw else b"")
        inputs.append(Tensor(entry.name, entry.datatype, [*entry.shape], [*checked(data)], binary))
    return inputs


def _value(parameter: Any) -> Any:
    """A number may come as text, since KServe's stubs have no parameter for a fraction."""
    field = parameter.WhichOneof("parameter_choice")
    value = field and getattr(parameter, field)
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value
