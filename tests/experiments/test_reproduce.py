import pandas as pd
import pytest

from itr_dask.engine.runner import ClusterRunner

STUDY = [
    "reproduce",
    "--scenarios",
    "2,4",
    "--rows",
    800,
    "--features",
    10,
    "--methods",
    "q-learning",
]


def test_an_interrupted_study_goes_on_and_ends_as_an_unbroken_one(itr, tmp_path, monkeypatch):
    whole = itr(*STUDY, "--repeats", 3, "--out", tmp_path / "whole", "--json").json
    # The paper has 0.238 and 0.373 for these cells.
    assert [cell["error"] for cell in whole["cells"]] == pytest.approx([0.238, 0.373], abs=0.02)
    assert (tmp_path / "whole" / "plot.png").read_bytes().startswith(b"\x89PNG")

    def two_then_ctrl_c(self, handles):
        yield from self.gather(handles[:2])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ClusterRunner, "as_completed", two_then_ctrl_c)
        assert itr(*STUDY, "--repeats", 3, "--out", tmp_path / "broken").code == 130
    resumed = itr(*STUDY, "--repeats", 3, "--out", tmp_path / "broken", "--json").json
    assert (resumed["runs_reused"], resumed["cells"]) == (2, whole["cells"])
    assert pd.read_csv(tmp_path / "broken" / "table.csv").repeats.tolist() == [3, 3]


def test_it_mixes_with_no_other_study_or_files(itr, tmp_path):
    once = [*STUDY, "--repeats", 1, "--out"]
    assert "mean" in itr(*once, tmp_path / "study").out
    assert "seed 0" in itr(*once, tmp_path / "study", "--seed", 1).refusal
    assert "other than a study" in itr(*once, tmp_path, "--overwrite").refusal
    assert (
        itr(*once, tmp_path / "study", "--seed", 1, "--overwrite", "--json").json["runs_reused"]
        == 0
    )
