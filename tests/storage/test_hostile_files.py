"""Files that declare more than they should, and random changes to sound ones."""

import copy
import io
import json
import random
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import WE

import sparsevar as sv
from sparsevar.storage.archive import MANIFEST, checksum

LITTLE_MEMORY = 8e6  # Bytes. The files that test it declare at least four times as much.
VALUES = np.random.default_rng(0).standard_normal((40, 3))
FIXED = {"lambda_coef": 0.05, "lambda_precision": 0.1}


def huge_range(length=10**11):
    return {"index": {"dict": {"kind": "range", "values": [0, length, 1], "name": None}}}


class Parts:
    """A saved file taken apart. ``write`` can renew the checksum, as a forger would."""

    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.members = {name: archive.read(name) for name in archive.namelist()}
        self.manifest = json.loads(self.members.pop(MANIFEST))

    def __getitem__(self, entry):
        return self.manifest["content"]["dict"][entry]["dict"]

    def put(self, entry, field, array):
        number, buffer = len(self.members), io.BytesIO()
        np.save(buffer, array)
        self.members[f"{number}.npy"], self[entry][field] = buffer.getvalue(), {"array": number}

    def write(self, path, forge=True, padding=0):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for member in self.members.items():
                archive.writestr(*member)
            if forge:
                self.manifest["checksum"] = checksum(self.manifest.get("content"), archive)
            archive.writestr(MANIFEST, json.dumps(self.manifest) + " " * padding)


def load_in_little_memory(path):
    """The result, or None if the file is refused by name."""
    tracemalloc.start()
    try:
        return sv.load(path)
    except ValueError as error:
        assert path.name in str(error)
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < LITTLE_MEMORY


@pytest.fixture(scope="module")
def res():
    return sv.SparseVAR(pd.DataFrame(VALUES, columns=list("abc")), 2).fit(**FIXED)


@pytest.fixture
def path(res, tmp_path):
    res.save(tmp_path / "fit.svar")
    return tmp_path / "fit.svar"


def test_a_file_that_is_put_together_again_opens(res, path):
    Parts(path).write(path)
    assert load_in_little_memory(path).params.equals(res.params)


@pytest.mark.parametrize(
    ("entry", "field", "shape"),
    [
        ("estimate", "precision", (4, 4)),
        ("estimate", "precision", (2000, 2000)),
        ("estimate", "coef", (3, 5)),
        ("estimate", "coef", (3, 1_500_000)),
        ("estimate", "free_coef", (3, 1)),
        ("estimate", "free_coef", (3, 1_500_000)),
        ("estimate", "intercept", (3, 1)),
        ("estimate", "unheard_of", (2000, 2000)),
        ("data", "values", (1_500_000, 3)),
        ("data", "exog", (10**12, 0)),
    ],
)
def test_an_array_of_the_wrong_shape(path, entry, field, shape):
    parts = Parts(path)
    parts.put(entry, field, np.zeros(shape))
    parts.write(path)
    assert load_in_little_memory(path) is None


@pytest.mark.parametrize(
    "index",
    [
        huge_range(),
        {"index": {"dict": {"kind": "multi", "levels": [huge_range()]}}},
        {"index": {"dict": {**huge_range(3)["index"]["dict"], "name": huge_range()}}},
    ],
)
def test_an_index_that_is_too_long(path, index):
    parts = Parts(path)
    parts["data"]["columns"] = index
    parts.write(path)
    assert load_in_little_memory(path) is None


@pytest.mark.parametrize(
    "change",
    [
        lambda parts: parts["options"].update(more=[parts["estimate"]["coef"]] * 2),
        lambda parts: parts.put("data", "replicate", np.full(40, 10**10)),
        lambda parts: parts.put("estimate", "intercept", np.full(3, np.nan)),
        lambda parts: parts.members.update({"0.npy": parts.members["0.npy"][:-8]}),
    ],
)
def test_arrays_that_no_fit_has(path, change):
    parts = Parts(path)
    change(parts)
    parts.write(path)
    assert load_in_little_memory(path) is None


def test_rows_that_are_too_far_apart_to_fill_in(path):
    parts = Parts(path)
    parts["specification"]["missing"] = "em"
    parts.put("data", "position", np.append(np.arange(39), 10**9))
    parts.write(path)
    assert load_in_little_memory(path) is None


def test_a_manifest_that_inflates(path):
    Parts(path).write(path, padding=32_000_000)
    assert load_in_little_memory(path) is None


def test_a_sparse_fit_opens_however_well_it_compresses(tmp_path):
    wide, path = np.random.default_rng(0).standard_normal((6, 700)), tmp_path / "wide.svar"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        res = sv.SparseVAR(wide).fit("separate", lambda_coef=5.0)
    res.save(path)
    assert path.stat().st_size < res.params.to_numpy().nbytes / 20
    assert sv.load(path).params.equals(res.params)
    with pytest.raises(ValueError, match=r"wide\.svar needs about.*memory_limit"):
        sv.load(path, memory_limit=0.001)


def test_a_frequency_that_names_a_weekday(tmp_path):
    second_wednesday = pd.DateOffset(months=1, day=1, weekday=WE(2))
    dates = pd.date_range("2020-01-08", periods=40, freq=second_wednesday)
    sv.SparseVAR(pd.DataFrame(VALUES, dates)).fit(**FIXED).save(tmp_path / "fit")
    assert sv.load(tmp_path / "fit").forecast(1).index[0] == pd.Timestamp("2023-05-10")


def slots(value):
    """Every container and key in a manifest."""
    keys = value if isinstance(value, dict) else range(min(len(value), 3))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def mutate(parts, rng):
    if rng.random() < 0.25:
        name = rng.choice(sorted(parts.members))
        member = bytearray(parts.members[name])
        member[rng.randrange(len(member))] = rng.randrange(256)
        parts.members[name] = bytes(member)
        return
    places = list(slots(parts.manifest))
    (container, key), (other, other_key) = rng.choices(places, k=2)
    strangers = [None, -1, 0, 10**9, 1e300, "U999999999", [], {"array": 0}, huge_range()]
    container[key] = copy.deepcopy(rng.choice([*strangers, other[other_key]]))
    if rng.random() < 0.1:
        del container[key]


def test_a_changed_file_opens_equal_or_is_refused(res, path):
    rng, sound = random.Random(0), Parts(path)
    for _ in range(150):
        parts = copy.deepcopy(sound)
        mutate(parts, rng)
        parts.write(path, forge=False)
        if (loaded := load_in_little_memory(path)) is not None:
            assert loaded.summary().as_text() == res.summary().as_text()
            assert loaded.resid.equals(res.resid)


@pytest.mark.parametrize("name", ["var", "mrce"])
def test_a_forged_file_opens_or_is_refused_in_little_memory(name, tmp_path):
    rng, path = random.Random(1), tmp_path / "forged.svar"
    sound, refused = Parts(Path(__file__).parent / "format_1" / f"{name}.sparsevar"), 0
    table = sound["estimate"]["candidates"]["dict"]
    table.update({column: values[:2] for column, values in table.items()})
    for _ in range(100):
        parts = copy.deepcopy(sound)
        mutate(parts, rng)
        parts.write(path)
        refused += load_in_little_memory(path) is None
    assert 30 < refused < 100


def test_replicates_far_apart_and_a_long_gap_are_no_damage(tmp_path):
    times = [np.arange(40), np.arange(40) + 10**7, np.append(np.arange(39), 400)]
    runs = [pd.DataFrame(VALUES**k, pd.Index(t, name="time")) for k, t in enumerate(times, 1)]
    res = sv.SparseVAR(runs, missing="em").fit(**FIXED)
    res.save(tmp_path / "fit")
    assert sv.load(tmp_path / "fit").params.equals(res.params)
    with pytest.raises(ValueError, match=r"fill its holes.*load\(memory_limit"):
        sv.load(tmp_path / "fit", memory_limit=5e-5)


def test_a_long_validation_set_that_compresses_well_is_no_damage(tmp_path):
    rows = np.tile(VALUES, (4000, 1))
    select = sv.ValidationSet(rows[:, :1], rows[:, 1:])
    res = sv.MRCE(VALUES[:, :1], VALUES[:, 1:]).fit("separate", select=select)
    res.save(tmp_path / "fit")
    assert sv.load(tmp_path / "fit").params.equals(res.params)


def test_what_could_not_be_read_again_is_refused_on_saving(tmp_path):
    rows = pd.CategoricalIndex(range(40), pd.RangeIndex(10**6))
    res = sv.MRCE(pd.DataFrame(VALUES[:, :1], rows), VALUES[:, 1:]).fit(**FIXED)
    with pytest.raises(TypeError, match="cannot be saved"):
        res.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())
