"""Refusing a device whose recorded errors would leave a model far short of its recorded quality.

A bundle holds no labelled input. So some inputs are simulated with that noise and without, and
the model's own calibrated answers stand in for the truth.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from eqs_serve.bundle import Bundle
from eqs_serve.engine.contract import Distribution, Engine, Floats
from eqs_serve.engine.streams import Streams
from eqs_serve.errors import DeviceError, InputError, count
from eqs_serve.inference.backends.devices.device import Device
from eqs_serve.inference.backends.noisy import NoisyBackend
from eqs_serve.inference.backends.simulator import SimulatorBackend
from eqs_serve.inference.readouts import Readout, readout_of
from eqs_serve.inference.shots import Tally
from eqs_serve.inference.tasks import task_of
from eqs_serve.qasm import Circuit

FAR_SHORT = 0.1  # of accuracy or R²
_ENOUGH, _MOST_OWN, _FEWEST = 48, 32, 4  # inputs. A table's others are made up.
_HARMLESS = 3  # imagined inputs that noise leaves alone, so that one unlucky input refuses nothing
_MADE_UP = 1024  # rows, to choose those among
_SECONDS, _FEWEST_SHOTS = 5.0, 128  # of simulating, to which inputs and then shots are cut
_NOISIER = 1.5  # times the errors of a shot, past which an earlier forecast says nothing


class NoiseGuard:
    """Several threads may use one. `engine` is the model's noiseless one, with its limits."""

    def __init__(self, bundle: Bundle, device: Device, engine: Engine) -> None:
        self._bundle, self._device, self._engine = bundle, device, engine
        self._readout = readout_of(bundle)
        self._task = task_of(bundle, self._readout)
        self._measure, self._recorded = recorded_quality(bundle.measured)
        self._losses = defaultdict[tuple[int, int], list[float]](list)  # by errors, and by shots
        self._lock = threading.Lock()

    def check(self, inputs: Sequence[Circuit], routed: Iterable[Any], shots: int) -> None:
        """Raise `DeviceError` if noise drowns the model. `routed` has a circuit of each input."""
        bundle, device = self._bundle, self._device
        is_fitted = device.name in ((bundle.parent or {}).get("backend"), bundle.trained_on)
        if is_fitted or device.settings.ignore_noise or not device.chip.has_errors:
            return
        errors = max(map(device.chip.errors, islice(routed, _ENOUGH)))
        if not errors or self._is_as_built(errors):
            return
        shots = max(shots, bundle.default_shots)
        with self._lock:
            losses = self._losses[round(math.log(errors, _NOISIER)), shots.bit_length()]
            if len(losses) < _ENOUGH:
                losses += self._simulate(inputs, shots)
            loss = sum(losses) / (len(losses) + _HARMLESS)
        if loss > FAR_SHORT:
            raise self._refusal(
                f"would drown this model: simulating them on {count(len(losses), 'input')} "
                f"forecasts that its {self._measure} falls from {self._recorded:.2f} to about "
                f"{self._recorded - loss:.2f}"
            )

    def _is_as_built(self, errors: float) -> bool:
        """Whether its build's own forecast, which had labelled samples, holds and is good."""
        built = self._bundle.measured.get("device") or {}
        return bool(
            built.get("name") == self._device.name
            and errors <= _NOISIER * built["errors"]
            and built["quality"] >= self._recorded - FAR_SHORT
        )

    def _simulate(self, inputs: Sequence[Circuit], shots: int) -> list[float]:
        """The quality that noise is expected to cost each of some inputs, beyond what shots do."""
        own = [inputs[int(k)] for k in np.random.default_rng(0).permutation(len(inputs))]
        try:
            seconds = self._noisy.seconds(own[0], shots)
            number = int(np.clip(_SECONDS / seconds, _FEWEST, _ENOUGH))
            do_shots_cost_time = self._noisy.seconds(own[0], 1) < seconds
            if do_shots_cost_time and seconds > _SECONDS / number:
                shots = min(max(int(shots * _SECONDS / number / seconds), _FEWEST_SHOTS), shots)
            own = own[: number * _MOST_OWN // _ENOUGH if self._bundle.encoder else number]
            chosen = own + self._made_up(number - len(own))
            ideal = self._ideal.distribution(list(map(self._engine.prepare, chosen)), None)
            exact, readout = self._readout.exact(ideal.expectations), readout_of(self._noisy.bundle)
            under_noise = _drawn(self._noisy.distribution(chosen, None), readout, len(exact), shots)
        except InputError as error:
            raise self._refusal(
                f"may drown this model, and cannot be simulated ({error})"
            ) from None
        without = _drawn(ideal, self._readout, len(exact), shots)
        return list(self._task.regrets(under_noise, exact) - self._task.regrets(without, exact))

    def _made_up(self, number: int) -> list[Circuit]:
        """Rows whose scores are evenly spread. Columns drawn one by one give mostly close calls."""
        if not (number and (encoder := self._bundle.encoder) and encoder.columns):
            return []
        generator = np.random.default_rng(0)
        cells = np.column_stack([column.drawn(_MADE_UP, generator) for column in encoder.columns])
        rows, size = encoder.encode_all(cells).circuits, self._ideal.batch_size
        parts = [rows[first : first + size] for first in range(0, len(rows), size)]
        found = [self._ideal.distribution(self._engine.prepare_all(p), None) for p in parts]
        if not found:
            return []
        scores = self._readout.exact(np.vstack([each.expectations for each in found]))
        columns = np.arange(number) % scores.shape[1]
        aims = scores.min(axis=0)[columns] + np.linspace(0, 1, number) * np.ptp(scores, 0)[columns]
        return [rows[int(row)] for row in np.abs(scores[:, columns] - aims).argmin(axis=0)]

    @cached_property
    def _ideal(self) -> SimulatorBackend:
        return SimulatorBackend(self._bundle, self._engine)

    @cached_property
    def _noisy(self) -> NoisyBackend:
        backend = NoisyBackend(self._bundle, self._device)
        backend.engine.limits = self._engine.limits
        return backend

    def _refusal(self, finding: str) -> DeviceError:
        name = self._device.opened_as
        return DeviceError(
            f"the recorded errors of {self._device.name} {finding}. No job was submitted. "
            f"Build for that chip with eqs build --device {name}, or fit this model to it with "
            f"eqs refit --noise {name}. --ignore-noise runs it all the same"
        )


def recorded_quality(measured: Mapping[str, Any]) -> tuple[str, float]:
    """What a build measured without noise. With no true targets, it is the model's own answers."""
    known = (("accuracy", "accuracy"), ("R²", "r2"))
    return next(((name, measured[key]) for name, key in known if key in measured), ("agreement", 1))


def forecast_line(measured: Mapping[str, Any]) -> str:
    """For a model that was built for a chip."""
    chip = measured["device"]
    return (
        f"forecast for {chip['name']}, from a model of its noise: {recorded_quality(measured)[0]} "
        f"{chip['quality']:z.4f}, with {count(chip['two_qubit_gates'], 'two-qubit gate')} "
        "after routing"
    )


def measurements_line(about: Mapping[str, Any]) -> str:
    """For a model whose training inputs were measured."""
    where = f"a simulator, {about['name']}," if about["is_simulator"] else about["name"]
    return (
        f"the figures are from inputs that were measured on {where} with "
        f"{count(about['shots'], 'shot')} a circuit. Nothing shows that our own simulator can hold "
        "them, or that the model is as good there: predict with --backend"
    )


def _drawn(distribution: Distribution, readout: Readout, size: int, shots: int) -> Floats:
    tally = Tally.empty(size, readout)
    streams = Streams(size, [(0, row) for row in range(size)])
    distribution.draw(tally.shots + shots, streams, tally.sums, tally.shots)
    return np.asarray(readout.estimate(tally.sums, tally.shots)[0])
