"""What is missing in a NetCDF file is what the netCDF4 library masks."""

import warnings
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

import lowspan._inputs
from reading import read

FERRET = Path("/usr/share/ferret-vis/data")
CLASSIC = ["i1", "i2", "i4", "f4", "f8"]
TYPES = [("NETCDF3_CLASSIC", code) for code in CLASSIC] + [
    ("NETCDF4", code) for code in [*CLASSIC, "u1", "u2", "u4", "i8", "u8"]
]
CONVENTIONS = {
    "none": {},
    "no prefill": {"fill_value": False},
    "fill": {"fill_value": 7},
    "missing": {"missing_value": 8},
    "several missing": {"missing_value": [8, 11]},
    "both": {"fill_value": 7, "missing_value": 8},
    "range": {"valid_range": [3, 90]},
    "minimum": {"valid_min": 3},
    "maximum": {"valid_max": 90, "fill_value": 7},
    "range before minimum": {"valid_range": [3, 90], "valid_min": 20},
    "packed": {"fill_value": 7, "valid_max": 90, "scale_factor": 0.5, "add_offset": -3.0},
    "unsigned": {"_Unsigned": "true"},
    "unsigned fill": {"_Unsigned": "true", "fill_value": 7, "valid_min": 3},
}


def save(path, stored, format="NETCDF4", fill_value=None, **attributes):
    with netCDF4.Dataset(path, "w", format=format) as file:
        axes = [file.createDimension(f"x{i}", size) for i, size in enumerate(stored.shape)]
        variable = file.createVariable("a", stored.dtype, axes, fill_value=fill_value)
        variable.set_auto_maskandscale(False)
        variable[:] = stored
        variable.setncatts(attributes)
    return path


def by_the_library(path, name="a"):
    """A row for each slice along the first axis, in float64 and with NaN for what is masked."""
    with netCDF4.Dataset(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of attributes that it does not use
        values = file[name][:]
    return np.ma.filled(values.astype(float), np.nan).reshape(len(values), -1)


@pytest.mark.parametrize(("format", "code"), TYPES)
def test_each_type_and_convention_gives_the_mask_of_the_library(tmp_path, format, code):
    stored = np.arange(96).reshape(8, 12).astype(code)
    stored[5, 5] = netCDF4.default_fillvals[code]
    for name, convention in CONVENTIONS.items():
        attributes = {
            key: np.array(value, code) if key.startswith(("valid", "missing")) else value
            for key, value in convention.items()
        }
        path = save(tmp_path / "a.nc", stored, format, **attributes)
        expected = by_the_library(path)
        np.testing.assert_array_equal(read(path, allow_missing=True), expected, name)
        if gaps := np.argwhere(np.isnan(expected)).tolist():
            with pytest.raises(OSError, match=r"first at \({}, {}\)".format(*gaps[0])):
                read(path)
        else:
            np.testing.assert_array_equal(read(path), expected, name)


@pytest.mark.parametrize("attributes", [{"valid_min": 2.5}, {"missing_value": 70000}])
def test_an_attribute_that_the_type_cannot_hold_masks_nothing(tmp_path, attributes):
    stored = np.array([[1, 2], [3, 70000 - 2**16]], "i2")
    path = save(tmp_path / "a.nc", stored, **attributes)
    np.testing.assert_array_equal(by_the_library(path), stored)
    np.testing.assert_array_equal(read(path), stored)


def test_a_double_missing_value_marks_the_nearest_float(tmp_path):
    path = save(tmp_path / "a.nc", np.array([[1, 2], [1e20, 4]], "f4"), missing_value=1e20)
    np.testing.assert_array_equal(read(path, allow_missing=True), [[1, 2], [np.nan, 4]])


def test_the_refusal_says_which_rule_masks_the_entry(tmp_path):
    path = save(tmp_path / "a.nc", np.array([[1, 2], [300, 4]], "i2"), valid_max=np.int16(99))
    with pytest.raises(OSError, match=r"300 is above its valid maximum 99.*--missing drop"):
        read(path)


def test_plain_hdf5_has_no_default_fill_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = pixels = np.array([[0, 65535], [3, 4]], "u2")
    np.testing.assert_array_equal(read(tmp_path / "a.h5"), pixels)


@pytest.mark.parametrize("fill", [None, np.nan], ids=["default", "NaN"])
@pytest.mark.parametrize("stream_from", [2**28, 0], ids=["whole", "streamed"])
@pytest.mark.parametrize("method", ["qb", "svd", "pca"])
def test_a_column_that_was_never_written_is_refused_or_dropped(
    command, tmp_path, monkeypatch, method, stream_from, fill
):
    monkeypatch.setattr(lowspan._inputs, "STREAM_BYTES", stream_from)
    clean, path, out = (
        np.random.default_rng(0).random((8, 4)),
        tmp_path / "a.nc",
        tmp_path / "o.npz",
    )
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension("time", 8), file.createDimension("x", 5)]
        file.createVariable("a", "f8", axes, fill_value=fill)[:, :4] = clean
    status, _, err = command(method, path, "--rank", 4)
    assert status == 2
    assert "--missing drop" in err
    assert "not a matrix" not in err
    status, report, err = command(
        method, path, "--rank", 4, "--missing", "drop", "--json", "-o", out
    )
    assert (status, report["kept"]) == (0, 4)
    assert "1 of" in err
    with np.load(out) as f:
        product = f["Q"] @ f["B"] if method == "qb" else f["U"] * f["s"] @ f["Vh"]
        assert f["kept"].tolist() == [True] * 4 + [False]
        np.testing.assert_allclose((product + f.get("mean", 0))[:, :4], clean, atol=1e-13)
        assert not product[:, 4].any()


def ferret_fields():
    for path in sorted(FERRET.glob("*")):
        with netCDF4.Dataset(path) as file:
            names = [name for name, variable in file.variables.items() if variable.ndim > 2]
        yield from (pytest.param(path, name, id=f"{path.stem}-{name}") for name in names)


@pytest.mark.skipif(not FERRET.is_dir(), reason="needs Debian's ferret-datasets")
@pytest.mark.parametrize(("path", "name"), list(ferret_fields()))
def test_the_eofs_of_each_ferret_field_agree_with_lapack(command, tmp_path, path, name):
    x = by_the_library(path, name)
    kept = ~np.isnan(x).any(axis=0)
    call = ("pca", path, "--key", name, "--flatten", "--rank", 3, "--json", "--threads", 1)
    if not kept.all():
        status, _, err = command(*call)
        assert status == 2
        assert f"{name!r} has missing values" in err
    status, report, _ = command(*call, "--missing", "drop", "-o", tmp_path / "out.npz")
    assert (status, report["kept"]) == (0, kept.sum())
    centred = x[:, kept] - x[:, kept].mean(axis=0)
    with np.load(tmp_path / "out.npz") as f:
        np.testing.assert_array_equal(f["kept"], kept)
        np.testing.assert_array_equal(np.isnan(f["mean"]), ~kept)
        np.testing.assert_allclose(f["s"], np.linalg.svd(centred, compute_uv=False)[:3], 1e-3)
        assert not f["Vh"][:, ~kept].any()
        error = np.linalg.norm(centred - f["U"].astype(float) * f["s"] @ f["Vh"][:, kept])
    assert report["error"] == pytest.approx(error, rel=0.01)
