from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from headwater import HeadwaterError
from headwater._frames import to_parquet
from headwater._training import rows_of_job

pytestmark = pytest.mark.filterwarnings("ignore:.*labels:UserWarning")


@pytest.fixture
def labels():
    columns = {
        "user": ["ann", "bob", "ann", None],
        "at": pd.to_datetime(["2024-01-04", "2024-01-04", "2024-01-02", "2024-01-04"]),
        "group": pd.Categorical(["a", "b", "a", None]),
        "y": pd.array([1, None, 0, 1], "Int32"),
    }
    return pd.DataFrame(columns, index=[5, 5, 2, 1])


def test_labels_come_back_unchanged_with_features_as_they_were(client, labels):
    given = labels.copy()
    with pytest.warns(UserWarning, match="matches nothing"):
        training_set = client.create_training_set(given, "spend", "at", "y", ["recent"])
    given["y"] = 7
    df = training_set.load_df()
    pd.testing.assert_frame_equal(df[labels.columns], labels)
    assert training_set.inputs == ["group", "n", "total", "most_items", "last_kind", "last_ts"]
    assert list(df.columns) == training_set.columns
    assert df["total"].tolist() == [15, 7, 10, 0]
    assert df["most_items"].tolist() == [2**53 - 1, 2, 2**53 - 1, pd.NA]
    assert training_set.nulls["last_kind"] == 0.5


def test_a_training_set_and_a_lookup_give_the_same_frame(client):
    keys = pd.DataFrame({"user": ["ann", "nobody", "bob"]})
    for frame in (keys, pl.from_pandas(keys)):
        offline = client.create_training_set(frame, "spend", as_of="now").load_df()
        online = client.get_online_features("spend", frame)
        assert list(offline.dtypes) == list(online.dtypes)
        assert offline.equals(online)


def test_inputs_for_onnx_are_float32_and_text(client, labels):
    df = client.create_training_set(labels, "spend", "at", "y", "recent").for_onnx().load_df()
    assert df["last_kind"].tolist() == ["gift", "", "sale", ""]
    assert df["group"].tolist() == ["a", "b", "a", ""]
    np.testing.assert_array_equal(df["most_items"], np.float32([2**53, 2, 2**53, np.nan]), strict=True)
    assert df["last_ts"].iloc[1] == np.float32(1_704_153_600_000)
    pd.testing.assert_series_equal(df["y"], labels["y"])


def test_a_frame_past_the_limit_on_bodies_keeps_its_order(client):
    random = np.random.default_rng(0)
    frame = pl.DataFrame({"user": random.choice(["ann", "bob"], 400_000), "a": random.random(400_000)})
    frame = frame.with_columns(b=random.random(400_000))
    df = client.create_training_set(frame, ["spend:n"], as_of="2024-02-01").load_df()
    assert df["n"].equals(frame["user"].replace_strict({"ann": 2, "bob": 1}))


def test_a_recorded_set_is_built_again(client, labels):
    first = client.create_training_set(labels, "spend:total", "at", "y")
    again = client.get_training_set(first.id)
    assert (again.id, again.inputs) == (first.id, first.inputs)
    assert again.load_df()["total"].tolist() == [15, 7, 10, 0]


def test_mistakes_give_the_cause(client, labels):
    with pytest.raises(HeadwaterError, match="timestamp_key or as_of"):
        client.create_training_set(labels, "spend")
    with pytest.raises(HeadwaterError, match='no column "user"'):
        client.create_training_set(labels.drop(columns="user"), "spend", "at")


def test_a_result_in_several_files_is_put_together_in_order():
    files = {f"link-{part}": to_parquet(pa.table({"row": [2 * part, 2 * part + 1]})) for part in range(3)}
    api = SimpleNamespace(read=lambda _path: {"state": "succeeded", "files": list(files)}, download=files.get)
    assert rows_of_job(api, "job")["row"].to_pylist() == list(range(6))
