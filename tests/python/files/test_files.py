"""Each format is written by its own library, and read back; then damaged."""

import gzip
import io
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse
from PIL import Image

import lowspan._inputs
import oracle
from processes import peak_bytes
from reading import read

A = np.random.default_rng(0).integers(0, 256, (12, 9)) * (np.arange(108).reshape(12, 9) % 5 > 1)
SPARSE = scipy.sparse.coo_array(A.astype(float))
BANNER = "%%MatrixMarket matrix coordinate real general\n"
FERRET = Path("/usr/share/ferret-vis/data")


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)


def save_netcdf(path, arrays, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, array in arrays.items():
            axes = [f"{name}{axis}" for axis in range(array.ndim)]
            for axis, size in zip(axes, array.shape, strict=True):
                file.createDimension(axis, size)
            variable = file.createVariable(name, array.dtype, axes)
            variable[:] = array
            for attribute, value in attributes.items():
                setattr(variable, attribute, value)


def save_matlab_73(path, a):
    """HDF5 after a header of 512 bytes, stored by columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        if scipy.sparse.issparse(a):
            group = file.create_group("a")
            group.update({"data": a.data, "ir": a.indices, "jc": a.indptr})
            group.attrs["MATLAB_sparse"] = a.shape[0]
        else:
            file["a"] = a.T
        file["a"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_gzipped_matrix_market(path):
    with gzip.open(path, "wb") as stream:
        scipy.io.mmwrite(stream, SPARSE)


WRITERS = {
    "rows.npy": lambda path: np.save(path, A),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(A, ">f4")),
    "dense.npz": lambda path: np.savez_compressed(path, a=A, scale=2.0, name="text"),
    **{
        f"{layout}.npz": lambda path, to=layout: scipy.sparse.save_npz(path, SPARSE.asformat(to))
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
    "dense.mtx": lambda path: scipy.io.mmwrite(path, A),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, SPARSE),
    "sparse.mtx.gz": save_gzipped_matrix_market,
    "a.tsv.gz": lambda path: np.savetxt(path, A, delimiter="\t"),
    "a.xlsx": lambda path: pd.DataFrame(A).to_excel(path),
    "a.parquet": lambda path: pd.DataFrame(A).to_parquet(path),
    "4.mat": lambda path: scipy.io.savemat(path, {"a": A.astype(float)}, format="4"),
    "5.mat": lambda path: scipy.io.savemat(path, {"n": 3, "name": "text", "a": A}),
    "7.mat": lambda path: scipy.io.savemat(path, {"a": SPARSE}, do_compression=True),
    "struct.mat": lambda path: scipy.io.savemat(path, {"Problem": {"id": 7, "A": SPARSE}}),
    "73.mat": lambda path: save_matlab_73(path, A),
    "73sparse.mat": lambda path: save_matlab_73(path, SPARSE.tocsc()),
    "plain.h5": lambda path: save_hdf5(path, {"group/a": A}),
    "chunked.hdf5": lambda path: save_hdf5(path, {"a": A}, chunks=(5, 4), compression="gzip"),
    "classic.nc": lambda path: save_netcdf(path, {"x": np.arange(9.0), "a": A.astype("f4")}),
    "packed.cdf": lambda path: save_netcdf(
        path, {"a": (2 * A - 20).astype("i2")}, scale_factor=0.5, add_offset=10.0
    ),
    "4.nc": lambda path: save_hdf5(path, {"a": A[None]}),
    "a.safetensors": lambda path: safetensors.numpy.save_file({"a": A.astype("f2")}, path),
    "gray.png": lambda path: Image.fromarray(A.astype("u1")).save(path),
    "deep.png": lambda path: Image.fromarray(A.astype("u2")).save(path),
    "float.tif": lambda path: Image.fromarray(A.astype("f4")).save(path),
}
SEVERAL = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.mat": scipy.io.savemat,
    "a.h5": save_hdf5,
    "a.nc": save_netcdf,
    "a.safetensors": lambda path, arrays: safetensors.numpy.save_file(arrays, path),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param)
    return tmp_path / request.param


@pytest.fixture
def refused(command):
    """The message with which the command refuses a file."""

    def run(path, *flags):
        status, out, err = command("svd", path, *(flags or ("--rank", 1)))
        assert (status, out) == (2, "")
        return err

    return run


@pytest.mark.parametrize("stream_from", [2**28, 0], ids=["whole", "streamed"])
def test_each_format_gives_the_factors_of_its_matrix(command, saved, monkeypatch, stream_from):
    monkeypatch.setattr(lowspan._inputs, "STREAM_BYTES", stream_from)
    out = saved.with_name("out.npz")
    assert command("svd", saved, "--rank", 9, "-o", out)[0] == 0
    with np.load(out) as f:
        np.testing.assert_allclose(f["U"] * f["s"] @ f["Vh"], A, atol=2e-3)


def test_a_truncated_file_is_refused_by_name(refused, saved):
    whole = saved.read_bytes()
    for kept in (0, 3, len(whole) // 3, len(whole) // 2, len(whole) - 20):
        saved.write_bytes(whole[:kept])
        assert f"cannot read {saved}" in refused(saved)


@pytest.mark.parametrize("name", SEVERAL)
def test_keys_pick_and_join_and_an_ambiguous_file_lists_them(refused, tmp_path, name):
    path, first, cube = tmp_path / name, A.astype(float), np.arange(72.0).reshape(12, 2, 3)
    SEVERAL[name](path, {"first": first, "cube": cube, "short": first[:5]})
    for flags in ([], ["--key", "absent", "--rank", 1]):
        message = refused(path, *flags)
        for text in ("--key", "first  (12 x 9", "cube  (12 x 2 x 3"):
            assert text in message
    assert "--flatten" in refused(path, "--key", "cube", "--rank", 1)
    assert "'short' has 5" in refused(path, "--key", "first", "--key", "short", "--rank", 1)
    np.testing.assert_array_equal(read(path, "first"), A)
    joined = read(path, "cube", "first", flatten=True)
    np.testing.assert_array_equal(joined, np.hstack([cube.reshape(12, 6), A]))


def test_bfloat16_is_widened_exactly(tmp_path):
    import safetensors.torch
    import torch

    tensor = torch.from_numpy(oracle.decaying(7, 5)).bfloat16()
    safetensors.torch.save_file({"w": tensor}, tmp_path / "a.safetensors")
    np.testing.assert_array_equal(read(tmp_path / "a.safetensors"), tensor.float().numpy())


def test_a_color_picture_gives_its_brightness_or_a_channel(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (8, 6, 3), np.uint8)
    image = Image.fromarray(pixels)
    image.save(tmp_path / "a.png")
    np.testing.assert_allclose(read(tmp_path / "a.png"), image.convert("F"), atol=1e-3)
    np.testing.assert_array_equal(read(tmp_path / "a.png", "green"), pixels[..., 1])


@pytest.mark.parametrize("mark", ["_FillValue", "missing_value"])
def test_missing_values_are_refused_with_their_place(refused, tmp_path, mark):
    a = A.astype("f4")
    a[3, 2] = -1e34
    save_netcdf(tmp_path / "a.nc", {"a": a}, **{mark: np.float32(-1e34)})
    assert "missing values, the first at (3, 2)" in refused(tmp_path / "a.nc")


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_mirrors_a_triangle(tmp_path, symmetry, sparse):
    z = A[:9] + 1j * A[3:]
    a = z + {"symmetric": z.T, "skew-symmetric": -z.T, "hermitian": z.conj().T}[symmetry]
    scipy.io.mmwrite(tmp_path / "a.mtx", SPARSE.__class__(a) if sparse else a, symmetry=symmetry)
    np.testing.assert_array_equal(read(tmp_path / "a.mtx"), a)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_matrix_market_as_windows_and_fortran_save_it(tmp_path, encoding):
    text = BANNER + "% Müller\n\n 2 2 3 \n1 1 +1.5D+01\n\n2\t1\u00a0-2\n2 1 .5"
    (tmp_path / "a.MTX").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read(tmp_path / "a.MTX").tolist() == [[15, 0], [-1.5, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2 2 1\n3 1 1.0\n", "out of range"),
        (BANNER + "2 2 1\n1 0 1.0\n", "out of range"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3 is '1 1 1,5'"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "claims 1 entries, but it has 2"),
        (BANNER + "2 2 1000000000000\n1 1 1\n", "claims 1000000000000 entries"),
        (BANNER + "1000000000000 2 1\n1 1 1\n", "below 2^31"),
        (BANNER.replace("coordinate", "array") + "1000000 1000000\n1\n", "claims 1000000000000"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "one triangle"),
    ],
)
def test_a_faulty_matrix_market_file_is_refused(refused, tmp_path, text, message):
    (tmp_path / "a.mtx").write_text(text)
    assert message in refused(tmp_path / "a.mtx")


def test_a_matrix_market_file_that_may_be_cut_in_its_last_number_says_so(command, tmp_path):
    (tmp_path / "a.mtx").write_text(BANNER + "2 2 1\n1 1 1.5e-1")
    assert "the last line has no end" in command("svd", tmp_path / "a.mtx", "--rank", 1)[2]


@pytest.mark.parametrize("index", [-1, 10**6])
@pytest.mark.parametrize(
    ("layout", "array"),
    [("csr", "indices"), ("csc", "indptr"), ("coo", "row"), ("bsr", "indices")],
)
def test_a_sparse_index_out_of_range_is_refused(refused, tmp_path, layout, array, index):
    a = SPARSE.asformat(layout, copy=True)
    getattr(a, array)[1] = index
    scipy.sparse.save_npz(tmp_path / "a.npz", a)
    assert "out of range" in refused(tmp_path / "a.npz")


def test_a_header_that_claims_an_impossible_size_is_refused(refused, tmp_path):
    with (tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.write(bytes(64))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (10**9, 10**9), "f4", chunks=(10, 10))
    for name in ("a.npy", "a.h5"):
        assert "claims an array of 1000000000 x 1000000000" in refused(tmp_path / name)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_pickle_is_refused_and_never_run(refused, tmp_path):
    objects = np.array([[Touches(tmp_path / "ran")]])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", a=objects)
    (tmp_path / "bare.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.npz", "bare.npy"):
        assert "pickled" in refused(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_job_that_cannot_fit_in_memory_is_refused(refused, tmp_path):
    (tmp_path / "a.mtx").write_text(BANNER + "2000000 2000000 1\n1 1 1\n")
    assert "memory" in refused(tmp_path / "a.mtx", "--rank", 10**6)


def test_what_is_no_matrix_file_is_refused(refused, tmp_path):
    twice = io.BytesIO()
    np.save(twice, A)
    np.save(twice, A)
    (tmp_path / "twice.npy").write_bytes(twice.getvalue())
    (tmp_path / "a.doc").write_text("1")
    (tmp_path / "a.xls").write_text("1")
    np.save(tmp_path / "text.npy", [["a"]])
    messages = {
        "absent.npy": "no such file",
        ".": "folder",
        "a.doc": ".csv",
        "a.xls": "save the workbook as .xlsx",
        "text.npy": "must be numbers",
        "twice.npy": "holds several",
    }
    for name, message in messages.items():
        assert message in refused(tmp_path / name)


@pytest.mark.parametrize("by_columns", [False, True])
def test_a_large_npy_is_streamed_and_never_converted_whole(tmp_path, by_columns):
    path = tmp_path / "a.npy"
    a = np.lib.format.open_memmap(path, "w+", "i2", (10000, 2000), fortran_order=by_columns)
    a[:] = np.arange(2000) % 7
    setup = "from lowspan._cli.main import main; import io, contextlib; "
    setup += "lowspan._inputs.STREAM_BYTES = 2**24"
    call = f"assert main(['svd', {str(path)!r}, '--rtol', '0.1']) == 0"
    peak = peak_bytes(setup, f"with contextlib.redirect_stdout(io.StringIO()): {call}")
    assert peak - a.nbytes < 8 * a.size / 2


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("r_subset.txt", {}),
        ("pandas_no_index.csv", {"header": True}),
        ("pandas_filtered.csv", {}),
        ("counts_10x.h5", {}),
        ("frame.parquet", {}),
        ("frame.xlsx", {}),
        ("default_fill.nc", {"allow_missing": True}),
    ],
)
def test_what_other_programs_have_saved_gives_the_clean_matrix(collection, refused, name, options):
    path = collection / "saved" / name
    if options:
        assert ("--header" if "header" in options else "--missing drop") in refused(path)
    a = read(path, **options)
    clean = np.load(path.with_name("clean.npy"))
    np.testing.assert_array_equal(a[:, ~np.isnan(a).all(axis=0)], clean)


def assert_near_optimal(command, arguments, rtol, optimal):
    status, report, _ = command("svd", *arguments, "--rtol", rtol, "--json", "--threads", 1)
    assert status == 0
    assert report["rel_error"] <= rtol
    assert optimal <= report["rank"] <= 1.02 * optimal + 1
    return report


@pytest.mark.parametrize(
    ("name", "norm", "largest", "ranks"),
    [
        ("west0479", 710459.1518, 318951.7598, (4, 5, 44)),
        ("lp_e226", 3499.966156, 1985.289589, (3, 8, 205)),
        ("zenios", 9.314604498, 3.33794816, (37, 165, 230)),
        ("Erdos971", 51.26402247, 16.71002244, (79, 291, 405)),
        ("plskz362", 8.1523479, 0.8799314904, (122, 233, 300)),
        ("young1c", 6484.533199, 470.1960548, (267, 601, 836)),
        ("mhd1280b", 110.2105777, 70.32203242, (2, 37, 461)),
    ],
)
def test_suitesparse_matrices_agree_with_lapack(
    command, collection, tmp_path, name, norm, largest, ranks
):
    arguments = (collection / f"{name}.mtx", "-o", tmp_path / "out.npz")
    for rtol, optimal in zip((0.5, 0.1, 1e-3), ranks, strict=True):
        report = assert_near_optimal(command, arguments, rtol, optimal)
        assert report["error"] / report["rel_error"] == pytest.approx(norm, rel=1e-8)
    with np.load(tmp_path / "out.npz") as f:
        assert f["s"][0] == pytest.approx(largest, rel=1e-8)


@pytest.mark.skipif(not FERRET.is_dir(), reason="needs Debian's ferret-datasets")
@pytest.mark.parametrize(
    ("name", "flags", "rtol", "optimal"),
    [
        ("etopo5.cdf", "", 0.1, 44),
        ("etopo5.cdf", "--key ROSE", 0.05, 130),
        ("monthly_navy_winds.cdf", "--key UWND --key VWND --flatten", 0.3, 25),
        ("monthly_navy_winds.cdf", "--key UWND --key VWND --flatten", 0.2, 52),
    ],
)
def test_real_netcdf_files_agree_with_lapack(command, name, flags, rtol, optimal):
    assert_near_optimal(command, (FERRET / name, *flags.split()), rtol, optimal)
