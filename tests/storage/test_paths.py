"""The guard against overwriting an input, under the path rules of each platform."""

import ntpath
import os
import sys
from types import SimpleNamespace

import pytest
from fsspec.implementations import local

from itr_dask import InputError
from itr_dask.storage import StoragePath
from itr_dask.workflows.outputs import check_output

of = StoragePath.of


def pretend(monkeypatch, **changes):
    """Gives our paths and fsspec's another `os`, and leaves everything else the real one."""
    for module in (sys.modules[StoragePath.__module__], local):
        monkeypatch.setattr(module, "os", SimpleNamespace(**vars(os) | changes))


@pytest.fixture
def windows(monkeypatch):
    """Works in C:\\work, where `link` points to D:\\store\\cohort."""

    def realpath(path):
        return ntpath.normpath(path).replace(r"C:\work\link", r"D:\store\cohort")

    path = SimpleNamespace(**vars(ntpath) | {"realpath": realpath})
    path.islink = lambda path: path == "C:/work/link"
    pretend(monkeypatch, path=path, sep="\\", getcwd=lambda: r"C:\work")


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        (r"C:\data", r"C:\data\cohort\a.parquet"),
        ("C:/data/", r"C:\data\cohort"),
        (r"c:\DATA", r"C:\data\cohort"),
        (r"C:\Data\A.csv", r"c:\data\a.CSV"),
        ("C:\\", r"C:\data"),
        ("data", r"C:\work\other\..\data\cohort"),
        (r"\\server\share", r"\\SERVER\share\cohort"),
        (r"D:\store", r"link\a.parquet"),
    ],
)
def test_on_windows_an_output_may_neither_replace_nor_join_an_input(windows, outer, inner):
    for output, source in ((outer, inner), (inner, outer)):
        with pytest.raises(InputError, match="would replace or join the input"):
            check_output(output, inputs=[source])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (r"C:\data", r"C:\data2"),
        (r"C:\data", r"D:\data\cohort"),
        ("C:\\", r"D:\data"),
        (r"\\server\share", r"\\server\share2\cohort"),
    ],
)
def test_on_windows_neighbours_are_apart(windows, one, other):
    assert not of(one).contains(of(other))
    assert not of(other).contains(of(one))


def test_on_windows_the_target_of_a_link_has_a_name_and_a_parent(windows):
    place = of("link")
    assert (place.name, place.parent.path) == ("cohort", "D:/store")
    assert place.beside("partial").path.startswith("D:/store/.cohort.partial-")


def test_on_windows_the_root_of_a_drive_is_not_its_working_folder(windows):
    assert of("C:\\").path == of(r"C:\scores").parent.path == of("C:\\").parent.path == "C:/"
    assert of(r"C:\scores").beside("partial").path.startswith("C:/.scores.partial-")


def test_a_root_contains_everything_of_its_own_store(tmp_path):
    assert of("/").contains(of(str(tmp_path)))
    assert of("memory:///").contains(of("memory://cohort"))
    assert not of("/").contains(of("memory://cohort"))
    assert not of("memory://cohort").contains(of("memory://cohort2"))


def test_letter_case_counts_only_where_the_disk_says_so(tmp_path, monkeypatch):
    (tmp_path / "cohort").mkdir()
    outer, inner = of(f"{tmp_path}/COHORT"), of(f"{tmp_path}/cohort/new/scores")
    assert outer.contains(inner) == (tmp_path / "COHORT").exists()
    pretend(monkeypatch, stat=lambda path: os.stat(path.replace("COHORT", "cohort")))
    assert outer.contains(inner)


def test_a_link_stands_for_its_target(tmp_path):
    (tmp_path / "cohort").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "cohort")
    assert of(f"{tmp_path}/link/").name == "cohort"
    assert of(f"{tmp_path}/cohort").contains(of(f"{tmp_path}/link/scores"))


def test_a_name_with_brackets_is_removed_and_not_what_it_would_match(anywhere):
    odd, other = of(f"{anywhere}/run[1]"), of(f"{anywhere}/run1")
    for folder in (odd, other):
        for name in ("a", "b"):
            (folder / name).write(b"rows")
    (odd / "a").remove()
    assert odd.names() == ["b"]
    odd.remove()
    assert (odd.exists(), other.names()) == (False, ["a", "b"])
