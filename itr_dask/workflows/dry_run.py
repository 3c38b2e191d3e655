"""Check a training job, and say what it would do."""

from dataclasses import dataclass, field

from itr_dask.engine import Runner
from itr_dask.intake.capacity import Memory
from itr_dask.notices import Notice, grouped
from itr_dask.options import TrainOptions
from itr_dask.report.question import question
from itr_dask.results import inline
from itr_dask.results.summary import DataDescription
from itr_dask.tables import Table
from itr_dask.workflows.summary import describe_data
from itr_dask.workflows.train import Training, check_training


@dataclass(frozen=True)
class DryRun:
    question: str
    # Of every column.
    roles: dict[str, str]
    data: DataDescription = field(metadata=inline())
    memory: Memory
    warnings: list[Notice]


def dry_run(runner: Runner, table: Table, options: TrainOptions) -> DryRun:
    training = check_training(runner, table, options)
    study, memory = training.study, training.memory
    data = describe_data(study, options, training.treatment, study.info)
    too_large = [Notice("too-large", memory.objection)] if memory.objection else []
    return DryRun(
        question(data, study.schema.names, options.treatment, options.where),
        _roles(training, table),
        data,
        memory,
        grouped([*study.notices, *memory.notices, *too_large]),
    )


def _roles(training: Training, table: Table) -> dict[str, str]:
    study, encoder = training.study, training.study.encoder
    asked, info = encoder.questions.asked, study.info
    restrictions = [study.schema.restrictions, *(each.restrictions for each in encoder.stages)]
    by_role = {role: [name] for role, name in vars(encoder.roles).items() if name} | {
        "propensity": encoder.propensity.columns,
        "strata": training.options.strata,
        "feature": study.schema.names,
        "confounder": describe_data(study, training.options, training.treatment, info).scope.adjust,
        **{
            role: names
            for number, (treatment, new) in enumerate(training.options.then.items(), start=2)
            for role, names in (
                (f"known before decision {number}", new),
                (f"treatment {number}", [treatment]),
            )
        },
        "further outcome": [name for name in asked.also if name not in asked.limit],
        "limited outcome": list(asked.limit),
        "negative control": asked.negative_control,
        "restriction": [each.name for own in restrictions for each in own.columns],
        "subgroup": asked.subgroups,
        "versus": [asked.versus] if asked.versus else [],
        "filter": table.tested,
        "excluded": training.options.exclude,
    }
    own = {role: {*map(table.own_name, names)} for role, names in by_role.items()}
    return {
        name: ", ".join(role for role in own if name in own[role]) or "unused"
        for name in table.kinds
    }
