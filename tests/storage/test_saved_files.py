"""The file itself: its contents, damage to it, and failed writes."""

import errno
import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import sparsevar as sv

VALUES = np.random.default_rng(0).standard_normal((40, 2))


@pytest.fixture(scope="module")
def res():
    index = pd.date_range("2020-01-31", periods=40, freq=pd.offsets.MonthEnd())
    return sv.SparseVAR(pd.DataFrame(VALUES, index)).fit(lambda_coef=0.01, lambda_precision=0.1)


@pytest.fixture
def path(res, tmp_path):
    res.save(tmp_path / "fit.svar")
    return tmp_path / "fit.svar"


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def replace_member(path, name, content):
    contents = {**members(path), name: content}
    with zipfile.ZipFile(path, "w") as archive:
        for member in contents.items():
            archive.writestr(*member)


def test_the_file_is_json_and_plain_arrays(path):
    contents = members(path)
    text = contents.pop("manifest.json").decode()
    manifest = json.loads(text, parse_constant=pytest.fail)
    assert (manifest["format"], manifest["version"]) == ("sparsevar", 3)
    assert '"type": "MonthEnd"' in text  # Not an alias, which pandas has renamed.
    arrays = [np.load(io.BytesIO(content), allow_pickle=False) for content in contents.values()]
    assert np.array_equal(arrays[0], VALUES)


def test_a_truncated_file(path):
    whole = path.read_bytes()
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"fit\.svar is damaged"):
            sv.load(path)


def test_a_changed_byte_is_noticed_or_harmless(res, path):
    whole = path.read_bytes()
    for position in range(0, len(whole), 23):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        try:
            loaded = sv.load(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            pd.testing.assert_frame_equal(loaded.resid, res.resid)


def test_foreign_files(res, path):
    arrays = io.BytesIO()
    np.savez(arrays, a=VALUES)
    for content in (b"a,b\n1,2\n", pickle.dumps(res), arrays.getvalue()):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a file written by"):
            sv.load(path)
    with pytest.raises(FileNotFoundError):
        sv.load(path.with_name("absent"))


def test_an_array_of_objects_is_not_unpickled(path):
    objects = io.BytesIO()
    np.save(objects, VALUES.astype(object), allow_pickle=True)
    replace_member(path, "0.npy", objects.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        sv.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 3', b'"version": 4', "version 4.*Upgrade sparsevar"),
        (b'"format": "sparsevar"', b'"format": "other"', "not a file written by"),
        (b'"SparseVAR"', b'"Other"', "damaged"),
        (b'"precision"', b'"other"', "damaged"),
    ],
)
def test_another_manifest(path, old, new, message):
    replace_member(path, "manifest.json", members(path)["manifest.json"].replace(old, new))
    with pytest.raises(ValueError, match=message):
        sv.load(path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier, other = path.read_bytes(), sv.SparseVAR(VALUES, 0).fit()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match=r"fit\.svar: No space left.*unchanged"):
        other.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (earlier, [path])


def test_a_label_that_cannot_be_saved_leaves_the_earlier_file(path):
    earlier = path.read_bytes()
    other = sv.SparseVAR(pd.DataFrame(VALUES, columns=[frozenset("a"), "b"]), 0).fit()
    with pytest.raises(TypeError, match="label of type frozenset"):
        other.save(path)
    assert path.read_bytes() == earlier


def test_a_path_that_cannot_be_written(res, path):
    with pytest.raises(FileNotFoundError, match="Could not save"):
        res.save(path.parent / "absent" / "fit")
    (path.parent / "folder").mkdir()
    with pytest.raises(OSError, match="Could not save"):
        res.save(path.parent / "folder")
    assert len(list(path.parent.iterdir())) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_saving_again_keeps_the_file_private(res, path):
    path.chmod(0o600)
    res.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
