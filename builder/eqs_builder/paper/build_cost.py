"""What a measured build would cost on a device, and when that has paid off."""

from typing import Any


def build_cost(
    tests: int, shots: int, circuits: int, support_circuits: int, prediction_shots: int
) -> dict[str, Any]:
    """The manifest's entry. A surrogate has paid for itself once it has saved what its build took.

    That is counted in circuits, and in shots where both models predict at `prediction_shots`.
    """
    saved = support_circuits - circuits
    return {
        "hadamard_tests": tests,
        "break_even_in_circuits": -(-tests // saved) if saved > 0 else None,
        "break_even_in_shots": (
            -(-tests * shots // (saved * prediction_shots)) if saved > 0 else None
        ),
    }


def describe_cost(cost: dict[str, Any]) -> str:
    spent = f"a device would have run {cost['hadamard_tests']:,} Hadamard tests for this build"
    if cost["break_even_in_circuits"] is None:
        return f"{spent}, which never pays off: the kernel model runs no more circuits"
    return (
        f"{spent}, which pays off after {cost['break_even_in_circuits']:,} predictions in circuits "
        f"run, and after {cost['break_even_in_shots']:,} in shots"
    )
