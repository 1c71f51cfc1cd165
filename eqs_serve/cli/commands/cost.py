"""``eqs cost``"""

import argparse
from dataclasses import asdict, dataclass

from eqs_serve.batch.bill import Bill, bill_of
from eqs_serve.cli import flags
from eqs_serve.cli.commands.predict import add_predicting, predictor_from
from eqs_serve.cli.datasets import inputs_from
from eqs_serve.cli.output import print_json, print_lines, print_table, warn
from eqs_serve.engine import ENGINES
from eqs_serve.errors import InputError, count
from eqs_serve.settings import Settings, setting


@dataclass(frozen=True, slots=True)
class _Prices(Settings):
    price_per_shot: float | None = setting(None, "of one shot", kind=float, low=0.0)
    price_per_job: float | None = setting(None, "of one job, or task", kind=float, low=0.0)
    price_per_second: float | None = setting(None, "of the device's time", kind=float, low=0.0)

    def of(self, bill: Bill) -> float | None:
        """None if no price is given."""
        pairs = zip(asdict(self).values(), (bill.total_shots, bill.jobs, bill.seconds), strict=True)
        parts = [price * amount for price, amount in pairs if price is not None]
        return float(f"{sum(parts):.12g}") if parts else None


def configure(parser: argparse.ArgumentParser) -> None:
    add_predicting(parser)
    flags.add_settings(parser, _Prices, "your prices, in any currency")
    flags.add_json(parser)
    parser.set_defaults(format=None, output=None, noise=None)


def run(arguments: argparse.Namespace) -> None:
    prices = flags.settings_from(arguments, _Prices)
    if arguments.backend in ENGINES:
        raise InputError(f"{arguments.backend} sends no job: name a device with --backend")
    predictor, _ = predictor_from(arguments)
    bill, warnings = bill_of(predictor, inputs_from(arguments, predictor.bundle))
    device, price = predictor.model().device, prices.of(bill)
    assert device is not None
    if arguments.json:
        print_json(
            {"backend": device.name, **asdict(bill)} | ({} if price is None else {"price": price})
        )
    else:
        _print(bill, device.name, price)
    warn(*warnings)


def _print(bill: Bill, device: str, price: float | None) -> None:
    print_lines(f"{count(bill.inputs, 'input')} on {device} would take:")
    rows = [
        ("jobs", f"{bill.jobs:,}"),
        ("circuits", f"{bill.circuits:,}"),
        ("total shots", f"{bill.total_shots:,}"),
        ("most two-qubit gates", f"{bill.two_qubit_gates:,}"),
        ("seconds, about", f"{bill.seconds:,.1f}"),
    ]
    if price is not None:
        rows += [
            ("price", f"{price:,.2f}"),
            ("price an input", f"{price / (bill.inputs or 1):.3g}"),
        ]
    print_table(rows)
    if bill.rounds > 1:
        print_lines(
            f"That is if no input is settled before the last of {bill.rounds} rounds. The first "
            f"takes {bill.first_round_shots:,} shots, and later ones may repeat circuits."
        )
