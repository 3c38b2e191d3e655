"""Which column plays which part."""

from dataclasses import dataclass, fields

from itr_dask.intake.propensity import Propensity
from itr_dask.options import CohortOptions
from itr_dask.problems import InputError
from itr_dask.tables import Table

MOST_FEATURES = 2_000
FURTHER, REST = "further outcome", "rest"
OF_LATER_STAGE = "history of a later decision"
# These columns are not known before treatment.
LATER_ROLES = (
    *("treatment", "outcome", "event", "censored", FURTHER, OF_LATER_STAGE),
    *("entry", "treated_at", "exposure", "instrument"),
)


@dataclass(frozen=True)
class Roles:
    treatment: str
    outcome: str
    id: str | None = None
    cluster: str | None = None
    weight: str | None = None
    event: str | None = None
    censored: str | None = None
    entry: str | None = None
    treated_at: str | None = None
    origin: str | None = None
    exposure: str | None = None
    instrument: str | None = None

    @property
    def status(self) -> str | None:
        """The column that says how each row's follow-up ended."""
        return self.event or self.censored

    @staticmethod
    def of(options: CohortOptions) -> "Roles":
        if options.event and options.censored:
            raise InputError("--censored takes the place of --event. Give only one of them.")
        if (options.event is None and options.censored is None) != (options.horizon is None):
            flag = "--censored" if options.censored else "--event"
            raise InputError(f"{flag} and --horizon go together: a censored time needs both.")
        if options.measure == "risk" and options.horizon is None:
            raise InputError(
                "--measure risk is for a censored time: give --event and --horizon too. A yes/no "
                "outcome is a risk already."
            )
        return Roles(**{role.name: getattr(options, role.name) for role in fields(Roles)})

    def by_column(self, propensity: Propensity) -> dict[str, str]:
        """The role of each column that has one. Only the id and cluster may share a column."""
        named = [(column, role) for role, column in vars(self).items() if column is not None]
        roles: dict[str, str] = {}
        for column, role in [*named, *((column, "propensity") for column in propensity.columns)]:
            earlier = roles.setdefault(column, role)
            if earlier != role and {earlier, role} != {"id", "cluster"}:
                raise InputError(
                    f"The column '{column}' is given as both the {earlier} and the {role}. "
                    "Give each its own column."
                )
        return roles


def nested_columns(table: Table) -> list[str]:
    return [name for name, kind in table.kinds.items() if kind == "nested"]


def candidate_features(
    table: Table, roles: dict[str, str], options: CohortOptions
) -> tuple[list[str], list[str], list[str]]:
    """The columns that a rule may use; the confounders that were named; and those of `rest`."""
    features, exclude = options.features, options.exclude
    adjust = list(dict.fromkeys(map(table.own_name, options.adjust)))
    takes_rest = REST in adjust and REST not in table.kinds
    adjust = [name for name in adjust if not (takes_rest and name == REST)]
    if features is not None and exclude and not options.adjust:
        raise InputError("--features and --exclude cannot be used together. Choose one.")
    if features is None and takes_rest:
        raise InputError("--adjust rest needs --features: the columns that the rule may use.")
    # A nested column is refused wherever else it is named.
    table.require([*roles, *(name for name in exclude if name not in table.kinds)])
    skipped = {*roles, *exclude, *adjust, *(features or ()), *nested_columns(table)}
    others = [name for name in table.kinds if name not in skipped]
    features = others if features is None else list(dict.fromkeys(features))
    table.require([*features, *adjust])
    for flag, names, what in (
        ("--features", features, "feature"),
        ("--adjust", adjust, "confounder"),
    ):
        for name in names:
            # A site or a sampling weight is known beforehand, so it may be a feature as well.
            if roles.get(name) in (*LATER_ROLES, "id"):
                raise InputError(
                    f"The column '{name}' is the {roles[name]}, so it cannot be a {what}. "
                    f"Remove it from {flag}."
                )
            if name in exclude or (names is adjust and name in features):
                other = "--exclude" if name in exclude else "--features"
                raise InputError(f"The column '{name}' is in both {flag} and {other}. Choose one.")
    # The compliers' effect is an answer by itself, even if the rule must treat all alike.
    # And later decisions have a history.
    if not (features or options.instrument or options.then):
        raise InputError("No column is left to use as a feature. Check --features and --exclude.")
    rest = others if takes_rest else []
    if (count := len(features) + len(adjust) + len(rest)) > MOST_FEATURES:
        raise InputError(
            f"There are {count:,} features; the limit is {MOST_FEATURES:,}. "
            "Choose fewer with --features or --exclude."
        )
    return features, adjust, rest
