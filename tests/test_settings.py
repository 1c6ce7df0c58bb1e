import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from fedts.errors import SettingsError
from fedts.settings import Settings, read_toml


@pytest.mark.parametrize(
    ("name", "value", "need"),
    [
        ("h", 0, "at least 1"),
        ("h", 10**9, "at most"),
        ("h", 2.5, "a whole number"),
        ("h", "7", "a whole number"),
        ("h", True, "a whole number"),
        ("h", None, "a whole number"),
        ("fraction", 0, "above 0"),
        ("fraction", 1.01, "at most 1"),
        ("rate", float("nan"), "a finite number"),
        ("deadline", float("inf"), "a finite number"),
        ("calendar", "no", "true or false"),
        ("mode", "central", "one of federated, centralized, local"),
        ("past_cols", [["x"]], "text"),
    ],
)
def test_a_bad_value_is_refused_with_its_name_and_what_is_needed(name, value, need):
    with pytest.raises(SettingsError, match=f"'{name}' must be {need}"):
        Settings(**{name: value})
    with pytest.raises(SettingsError, match=name):
        Settings().replace(**{name: value})


def test_a_misspelt_name_suggests_the_right_one():
    with pytest.raises(SettingsError, match="Did you mean 'rounds'"):
        Settings.from_dict({"round": 3})


def test_values_are_made_plain_and_survive_json():
    settings = Settings(h=np.int64(3), fraction=1, past_cols="temp", na_values=[-999, "n/a"])
    assert settings.changed() == {
        "h": 3,
        "fraction": 1.0,
        "past_cols": ["temp"],
        "na_values": ["-999", "n/a"],
    }
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().h = 2


def test_a_file_gives_only_the_settings_that_it_names(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text('h = 7\nholidays = "GB"\n', encoding="utf-8-sig")
    assert read_toml(path) == {"h": 7, "holidays": "GB"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "Cannot read"),
        (b"h = ", "not valid UTF-8 TOML"),
        (b"\xff\xfeh", "not valid UTF-8 TOML"),
        (b"h = 0", "at least 1"),
        (b"[model]\nh = 1", "no setting 'model'"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, words):
    path = tmp_path / "run.toml"
    if content:
        path.write_bytes(content)
    with pytest.raises(SettingsError, match=words) as caught:
        read_toml(path)
    assert str(path) in str(caught.value)


def test_a_list_may_come_from_numpy_or_pandas():
    found = Settings(classes=np.array([0, 8]), past_cols=pd.Index(["a", "b"]))
    assert found == Settings(classes=[0, 8], past_cols=["a", "b"])
