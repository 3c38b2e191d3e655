"""Does a column like an id go with both the arm and the outcome? The survey tests that."""

from collections.abc import Iterator
from typing import Literal

from itr_dask.diagnostics.check import Evidence, check
from itr_dask.notices import Notice, declare

ID_CONFOUNDER = declare("id-confounder", "caution")


@check(450)
def check_swaying_ids(evidence: Evidence) -> Iterator[Notice]:
    for each in evidence.study.confounders:
        is_id = each.column == evidence.roles.id
        yield _swaying_id(each.column, "kept" if each.kept else "id" if is_id else "left out")


def _swaying_id(column: str, fate: Literal["kept", "left out", "id"]) -> Notice:
    code, ending = {
        "kept": (
            "id-as-feature",
            "so it is kept as a feature. Scoring will need it, so prefer what it stands for, such "
            "as a date or a site",
        ),
        "left out": (
            "left-out-confounder",
            "and cannot be adjusted for. Add what it stands for as a feature, such as a date or a "
            "coarser group",
        ),
        "id": (
            ID_CONFOUNDER,
            "and is not adjusted for. If it stands for a date or a site, add that as a feature",
        ),
    }[fate]
    message = f"'{column}' goes with both the arm and the outcome, {ending}."
    return Notice(code, message, [column])
