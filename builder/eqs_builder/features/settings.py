"""How the rows of a table become circuits."""

from dataclasses import dataclass

from eqs_serve.settings import Settings, setting


@dataclass(frozen=True, slots=True)
class FeatureSettings(Settings):
    """None leaves a setting to the builder, which chooses on the training rows.

    ``eqs build --help`` explains each argument.

    >>> FeatureSettings("zz", components=4).scaling
    'auto'
    """

    encoder: str = setting(
        "auto",
        "amplitude, angle, zz, or an OpenQASM 3 file with inputs; "
        "auto chooses between the first two by cross-validation",
    )
    scaling: str = setting(
        "auto",
        "standard centres each column and divides it by its spread; none takes it as it is",
        choices=("auto", "standard", "none"),
    )
    feature_scale: float | None = setting(
        None, "the factor after that (standard: chosen; none: 1)", kind=float, low=1e-12, high=1e12
    )
    components: int | str | None = setting(
        None,
        "first reduce the features to so many principal components; all keeps every feature, with "
        "one qubit each for angle and zz (their default: 8 if there are over 14 features)",
        kind=int,
        low=1,
        word="all",
    )
    identifiers: str = setting(
        "ignore",
        "what to do with a column that looks like a row number, an identifier or free text",
        choices=("ignore", "keep"),
    )
    entanglement: str = setting(
        "auto",
        "zz: join all pairs of qubits, or only neighbours, which a wide model needs; auto is full, "
        "or chosen with --device",
        choices=("auto", "full", "linear"),
    )

    @property
    def num_components(self) -> int | None:
        """The principal components that were asked for, if any."""
        return self.components if isinstance(self.components, int) else None
