"""Do what a grave message says first, as a user would who knows no more than it tells."""

import re
from dataclasses import replace

import numpy as np

from benchmarks.flawed import Flawed

_FLAG = re.compile(
    r"--(strata|exposure|event-codes|event|censored|entry|origin|landmark|treated-at|instrument|cluster"
    r"|missing-outcome|categorical|adjust|propensity|clip) (?!with |and |for )([\w=:.]*\w)"
)


def followed(case: Flawed, code: str, message: str, columns: list[str]) -> Flawed | None:
    """None where the advice needs other data. `code` is empty for an error."""
    frame, options = case.frame, dict(case.options)
    outcome = options.get("outcome", "y")
    if code == "possible-leak":
        later = [name for name in columns if not re.fullmatch(r"x\d+|age|sex", name)]
        return replace(case, options=options | {"exclude": later})
    if code == "wild-outcome":
        values = re.search(r" is (.*?) in [\d,]+ of the rows", message)[1].split(", ")
        return replace(case, options=options | {"missing": {outcome: values}})
    if code == "dominant-weights" and columns:
        cap = 10 * frame[columns[0]].median()
        return replace(case, frame=frame.assign(**{columns[0]: frame[columns[0]].clip(upper=cap)}))
    if code == "left-out-confounder" and "--categorical" not in message:
        return replace(
            case, frame=frame.assign(date=frame[columns[0]].rank()).drop(columns=columns)
        )
    if code in ("start-stop-rows", "duplicate-rows") or "column that names the patient" in message:
        last = frame.sort_values(outcome) if code == "start-stop-rows" else frame
        rows = last[~last.index.duplicated(keep="last")].drop(columns="tstart", errors="ignore")
        return replace(case, frame=rows.sample(frac=1, random_state=0))
    if "add a column for each period" in message:
        periods = frame.assign(period=np.arange(len(frame)) * 20 // len(frame))
        return replace(case, frame=periods, options=options | {"strata": "period"})
    sentences = re.split(r"(?<=\.) (?=[A-Z-])", message)
    if not (flags := next(filter(None, map(_FLAG.findall, sentences)), None)):
        return None
    given = {flag.replace("-", "_"): value for flag, value in flags}
    excluded = np.atleast_1d(options.pop("exclude", [])).tolist()
    options["exclude"] = [name for name in excluded if name not in given.values()]
    if given.keys() & {"event", "censored"}:
        options.pop("event", None)
        options.setdefault("horizon", 18)
    return replace(case, options=options | given | ({"trim": True} if "clip" in given else {}))
