"""Find out at the start whether a cluster can do the job."""

from collections.abc import Callable
from functools import partial
from typing import Any

import distributed

from itr_dask.engine.runner import ClusterRunner, Runner
from itr_dask.problems import InputError, OtherVersionError
from itr_dask.storage import StoragePath

MOST_NAMED = 5


def build_reader() -> Callable[[], str]:
    """A function that names the installed build. The code can change while its number does not."""

    # Defined here so that it travels whole: a process without this package cannot import it.
    def installed() -> str:
        import hashlib
        from importlib import metadata, util
        from pathlib import Path

        try:
            number, code = metadata.version("itr-dask"), hashlib.sha256()
        except metadata.PackageNotFoundError:
            return "no itr-dask"
        package = util.find_spec("itr_dask")
        files = Path(package.origin).parent.rglob("*.py") if package and package.origin else ()
        # The same on any system, whatever its line ends and its order of names.
        for text in sorted(file.read_text("utf-8") for file in files):
            code.update(text.encode())
        return f"itr-dask {number} (code {code.hexdigest()[:12]})"

    return installed


def require_same_version(client: distributed.Client) -> None:
    installed = build_reader()
    found = {f"worker {address}": each for address, each in _on_workers(client, installed).items()}
    found["scheduler"], ours = client.run_on_scheduler(installed), installed()
    for name, theirs in found.items():
        if theirs != ours:
            raise OtherVersionError(
                f"The {name} has {theirs}, but this is {ours}. Install the same version on the "
                "scheduler and on every worker."
            )


def require_same_xgboost(runner: Runner) -> None:
    """Workers of different versions cannot share a fit, though they score alike."""
    if not isinstance(runner, ClusterRunner):
        return

    def version() -> str:
        import xgboost

        return str(xgboost.__version__)

    by_version: dict[str, list[str]] = {}
    for address, found in sorted(_on_workers(runner.client, version).items()):
        by_version.setdefault(found, []).append(address)
    if len(by_version) > 1:
        listed = "; ".join(
            f"{found} on {', '.join(workers[:MOST_NAMED])}"
            + (f" and {len(workers) - MOST_NAMED} more" if workers[MOST_NAMED:] else "")
            for found, workers in sorted(by_version.items())
        )
        raise InputError(
            f"The workers have different versions of XGBoost, and cannot share a fit: {listed}. "
            "Install one version on all of them."
        )


def is_visible(place: StoragePath) -> bool:
    try:
        return place.exists()
    except Exception:  # Every file system has errors of its own.
        return False


def require_visible(client: distributed.Client, place: StoragePath) -> None:
    """For a path that exists as far as this process can tell."""
    answers = _on_workers(client, partial(is_visible, place))
    if blind := [address for address, seen in answers.items() if not seen]:
        raise InputError(
            f"The worker {blind[0]} cannot see '{place}', although this process can. Use a volume "
            "that is mounted at the same path everywhere, or object storage with credentials on "
            "every worker."
        )


def _on_workers(client: distributed.Client, function: Callable[[], Any]) -> dict[str, Any]:
    # A worker that is leaving just now says nothing about the others.
    return dict(client.run(function, on_error="ignore"))
