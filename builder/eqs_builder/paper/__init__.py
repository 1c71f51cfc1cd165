"""``--preset paper``: the method of arXiv:2408.03000, beside the search and untouched by it."""

from eqs_builder.kernels import Teacher
from eqs_builder.kernels.selection import Selection
from eqs_builder.paper.build_cost import build_cost
from eqs_builder.paper.measured import MeasuredKernel, follow_paper_by_tests
from eqs_builder.paper.recipe import RANK, Encoding, follow_paper
from eqs_builder.search.judge import Result
from eqs_builder.search.policy import with_shots

__all__ = ["Encoding", "MeasuredKernel", "compile_teacher", "encode"]


def encode(teacher: Teacher) -> Encoding:
    is_measured = isinstance(teacher.kernel, MeasuredKernel)
    return follow_paper_by_tests(teacher) if is_measured else follow_paper(teacher)


def compile_teacher(selection: Selection) -> Result:
    context, settings = selection.final.kernel.context, selection.final.kernel.context.settings
    surrogate, spectra, measured, warnings = encode(selection.final)
    result = with_shots(context, surrogate, surrogate, selection.held)
    if settings.build_shots:
        circuits = len(surrogate.widths), len(selection.final.svm.support)
        tests = measured.pop("hadamard_tests")
        measured["build_cost"] = build_cost(tests, settings.build_shots, *circuits, result.shots)
    chosen = {
        "layout": "single" if settings.layout == "single" else "per-label",
        "rank": settings.rank or RANK if spectra and len(spectra[0].vectors) else None,
    }
    return result._replace(
        spectra=spectra,
        measured=result.measured | measured,
        settings=chosen,
        warnings=warnings + result.warnings,
    )
