"""Tables written by deltalake, whose folders also hold deleted and outdated rows."""

import json
import os

import fsspec
import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

import itr_dask
from itr_dask import InputError
from itr_dask.tables import open_table
from tests.cohorts import fit, trial
from tests.object_store import KEY, SECRET

SITES = ["01", "a b/c%", None]


def edited_table(path, **options):
    """Gives its current rows."""
    frame = trial(300).assign(key=range(300), site=SITES * 100)
    write_deltalake(path, frame[:200], partition_by=["site"], **options)
    write_deltalake(
        path, frame[200:].assign(lab=1.5), mode="append", schema_mode="merge", **options
    )
    DeltaTable(path, **options).delete("key % 5 = 0")
    DeltaTable(path, **options).update({"y": "y + 100"}, predicate="key < 30")
    frame = frame.assign(y=frame.y + 100 * (frame.key < 30), lab=[None] * 200 + [1.5] * 100)
    return frame[frame.key % 5 > 0].astype({"lab": float}).reset_index(drop=True)


def rows_at(path, where=None):
    table = open_table(str(path), where)
    return (
        table.read(list(table.kinds))
        .compute(scheduler="sync")
        .sort_values("key", ignore_index=True)
    )


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table", edited_table(tmp_path / "table")


def test_the_current_rows_are_read_and_the_version_is_recorded(anywhere, itr, tmp_path):
    on_s3 = {"storage_options": {"aws_allow_http": "true"}} if "://" in anywhere else {}
    current = edited_table(f"{anywhere}/table", **on_s3)
    pd.testing.assert_frame_equal(rows_at(f"{anywhere}/table"), current, check_dtype=False)
    roles = ["--treatment", "arm", "--outcome", "y", "--id", "key", "--propensity", "randomized"]
    quick = ["--method", "q-learning", "--no-validate", "--json", "--out", tmp_path / "model"]
    assert itr("train", f"{anywhere}/table", *roles, *quick).json["rows"] == 240
    assert itr_dask.load(tmp_path / "model").summary_["delta_version"] == 3


@pytest.mark.parametrize(
    ("inside", "rows"), [("*/*.parquet", 240), ("**/*.parquet", 240), ("*", 240), ("site=01", 80)]
)
def test_a_path_inside_the_table_gives_only_current_rows(table, inside, rows):
    found = rows_at(table[0] / inside)
    assert len(found) == found.key.nunique() == rows
    assert set(found.y) <= set(table[1].y)


def test_an_outdated_file_and_a_folder_above_the_table_are_refused(table):
    oldest = min((table[0] / "site=01").iterdir(), key=os.path.getmtime)
    with pytest.raises(InputError, match="only outdated rows"):
        open_table(oldest)
    for path in (table[0].parent, table[0].parent / "*" / "*" / "*.parquet"):
        (table[0].parent / "other" / "part").mkdir(parents=True, exist_ok=True)
        trial().to_parquet(table[0].parent / "other" / "part" / "0.parquet")
        with pytest.raises(InputError, match=r"includes the Delta table '.*table'"):
            open_table(path)


def test_a_filter_on_a_partition_reads_no_other_partitions_rows(table):
    for file in (table[0] / "site=01").iterdir():
        content = file.read_bytes()
        file.write_bytes(content[:4] + b"\xff" * 100 + content[104:])
    assert len(rows_at(table[0], "site == 'a b/c%'")) == 80
    with pytest.raises(InputError, match=r"site=01.*damaged"):
        rows_at(table[0])


def rewrite_log(path, change):
    first = path / "_delta_log" / f"{0:020}.json"
    actions = [json.loads(line) for line in first.read_text().splitlines()]
    for action in actions:
        change(action)
    first.write_text("\n".join(map(json.dumps, actions)))


def test_deletion_vectors_are_refused_by_name_but_only_if_used(tmp_path):
    """deltalake writes none, so the log gets the inline one from the protocol's own example."""
    write_deltalake(tmp_path, trial(100), configuration={"delta.enableDeletionVectors": "true"})
    assert fit(tmp_path).summary_["rows"] == 100
    rows = "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    vector = {"storageType": "i", "pathOrInlineDv": rows, "sizeInBytes": 44, "cardinality": 6}
    rewrite_log(tmp_path, lambda action: action.get("add", {}).update(deletionVector=vector))
    with pytest.raises(InputError, match="uses deletion vectors"):
        open_table(tmp_path)


def test_column_mapping_is_refused_by_name(tmp_path):
    write_deltalake(tmp_path, trial(100))

    def with_mapping(action):
        action.get("protocol", {}).update(minReaderVersion=2, minWriterVersion=5)
        if about := action.get("metaData"):
            schema = json.loads(about["schemaString"])
            for place, field in enumerate(schema["fields"], 1):
                field["metadata"] = {
                    "delta.columnMapping.id": place,
                    "delta.columnMapping.physicalName": field["name"],
                }
            about.update(
                schemaString=json.dumps(schema), configuration={"delta.columnMapping.mode": "name"}
            )

    rewrite_log(tmp_path, with_mapping)
    with pytest.raises(InputError, match="uses column mapping"):
        open_table(tmp_path)


def test_a_damaged_log_or_a_lost_file_is_named(table):
    for file in (table[0] / "site=01").iterdir():
        file.unlink()
    with pytest.raises(InputError, match="site=01"):
        rows_at(table[0])
    (table[0] / "_delta_log" / f"{1:020}.json").write_text('{"add": {"pa')
    with pytest.raises(InputError, match=r"Delta table '.*table' cannot be read"):
        open_table(table[0])


@pytest.mark.parametrize(
    ("log", "kind"), [(".hoodie/a.commit", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
@pytest.mark.parametrize(
    "inside", ["", "data", "data/day=1", "data/*/*.parquet", "data/day=1/0.parquet"]
)
def test_hudi_and_iceberg_are_refused_from_within_too(tmp_path, log, kind, inside):
    for folder in ((tmp_path / log).parent, tmp_path / "data" / "day=1"):
        folder.mkdir(parents=True)
    (tmp_path / log).write_text("{}")
    trial().to_parquet(tmp_path / "data" / "day=1" / "0.parquet")
    with pytest.raises(InputError, match=f"includes the {kind} table"):
        open_table(tmp_path / inside)


def test_a_path_counts_by_where_it_leads(table, tmp_path):
    (tmp_path / "link").symlink_to(table[0] / "site=01")
    write_deltalake(tmp_path / "other", trial(50).assign(key=range(50)))
    assert len(rows_at(tmp_path / "link")) == 80
    assert len(rows_at(f"{table[0]}/../other/*.parquet")) == 50


def test_a_glob_that_meets_a_table_deep_among_other_folders_is_refused(anywhere):
    on_s3 = {"storage_options": {"aws_allow_http": "true"}} if "://" in anywhere else {}
    rows = edited_table(f"{anywhere}/2024/patients", **on_s3)
    for other in ("2024/visits", "2025"):
        with fsspec.open(f"{anywhere}/{other}/part.parquet", "wb") as file:
            rows.to_parquet(file)
    with pytest.raises(InputError, match=r"includes the Delta table '.*patients'"):
        open_table(f"{anywhere}/**/*.parquet")


@pytest.mark.parametrize("given", ["in fsspec's settings", "in the profile"])
def test_the_log_is_read_with_fsspecs_profile_and_region(
    proxy, bucket, tmp_path, monkeypatch, given
):
    current = edited_table(f"{bucket}/table", storage_options={"aws_allow_http": "true"})
    region = "region = eu-north-1" if given == "in the profile" else ""
    keys = f"aws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}"
    (tmp_path / "config").write_text(f"[profile trial]\n{keys}\n{region}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-the-profiles")
    monkeypatch.delenv("AWS_DEFAULT_REGION")
    settings = fsspec.config.conf["s3"]
    settings |= {
        "profile": "trial",
        "client_kwargs": {} if region else {"region_name": "eu-north-1"},
    }
    signed = []

    def noting(request):
        signed.append((request.headers["User-Agent"][:6], request.headers["Authorization"]))
        return request.forward()

    proxy.on_other = noting
    pd.testing.assert_frame_equal(rows_at(f"{bucket}/table"), current, check_dtype=False)
    assert len({client for client, _ in signed}) > 1
    assert all("/eu-north-1/s3/" in authorization for _, authorization in signed)
