"""Sparse matrices in HDF5, as AnnData and 10x Genomics store them."""

import csv

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import lowspan._inputs
from lowspan._files.lazy import rows_of
from lowspan._files.read import open_matrix
from lowspan._files.request import Request
from reading import read, read_noted

COUNTS = np.random.default_rng(0).poisson(0.7, (14, 9)).astype("f4")
CELLS, GENES = [f"cell{i}" for i in range(14)], [f"gene{i}" for i in range(9)]
LESSER = np.ones((14, 2))


def put_parts(group, a):
    group.update({"data": a.data, "indices": a.indices, "indptr": a.indptr})


def save_anndata(path, layout="csr"):
    x = scipy.sparse.csr_matrix(COUNTS).asformat(layout)
    obs, var = (pd.DataFrame(index=pd.Index(names, dtype=object)) for names in (CELLS, GENES))
    data = anndata.AnnData(x, obs, var, obsm={"X_umap": LESSER}, layers={"twice": 2 * x})
    data.write_h5ad(path, compression="gzip")


def save_old_anndata(path, layout="csr"):
    """Before version 0.7, the layout was h5sparse's, and a frame was an array of records."""
    with h5py.File(path, "w") as file:
        put_parts(file.create_group("X"), scipy.sparse.csr_array(COUNTS).asformat(layout))
        file["X"].attrs.update({"h5sparse_format": layout, "h5sparse_shape": COUNTS.shape})
        for frame, names in (("obs", CELLS), ("var", GENES)):
            file[frame] = np.array([(x, 1) for x in names], [("index", "S9"), ("n", "i4")])
        file["obsm"] = np.zeros(14, [("X_pca", "f4", (50,))])
        file["uns/loadings"] = LESSER


def save_10x(path, version=3):
    """A column for each cell. Version 2 names the group for the genome."""
    with h5py.File(path, "w") as file:
        group = file.create_group("matrix" if version == 3 else "GRCh38")
        put_parts(group, scipy.sparse.csc_array(COUNTS.T.astype("i4")))
        group["shape"], group["barcodes"] = COUNTS.T.shape, np.array(CELLS, "S")
        group["features/id" if version == 3 else "genes"] = np.array(GENES, "S")


WRITERS = {
    "csr.h5ad": save_anndata,
    "csc.h5ad": lambda path: save_anndata(path, "csc"),
    "old csr.h5ad": save_old_anndata,
    "old csc.h5ad": lambda path: save_old_anndata(path, "csc"),
    "10x 3.h5": save_10x,
    "10x 2.h5": lambda path: save_10x(path, 2),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    WRITERS[request.param](tmp_path / request.param)
    return tmp_path / request.param


@pytest.fixture(params=[2**28, 0], ids=["whole", "streamed"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(lowspan._inputs, "STREAM_BYTES", request.param)


def test_scaled_scores_come_under_the_names_of_the_cells(command, saved, either_way):
    out, flags = saved.with_name("scores.csv"), ["--transpose"] * ("10x" in saved.name)
    assert command("pca", saved, "--rank", 9, "--scale", "-o", out, *flags)[0] == 0
    _, *rows = csv.reader(out.read_text().splitlines())
    assert [row[0] for row in rows] == CELLS
    scores = np.array([row[1:] for row in rows], float)
    z = (COUNTS - COUNTS.mean(axis=0, dtype=float)) / COUNTS.std(axis=0, dtype=float)
    np.testing.assert_allclose(scores @ scores.T, z @ z.T, atol=1e-4)


def test_a_10x_matrix_is_read_as_stored_with_a_note(tmp_path):
    save_10x(tmp_path / "a.h5")
    a, notes = read_noted(tmp_path / "a.h5")
    np.testing.assert_array_equal(a, COUNTS.T)
    assert "--transpose gives one for each cell" in notes


def test_a_key_picks_a_layer_or_an_embedding(tmp_path):
    save_anndata(path := tmp_path / "a.h5ad")
    np.testing.assert_array_equal(read(path, "layers/twice"), 2 * COUNTS)
    np.testing.assert_array_equal(read(path, "X", "obsm/X_umap"), np.hstack([COUNTS, LESSER]))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_process_takes_its_own_rows_of_a_streamed_matrix(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(lowspan._inputs, "STREAM_BYTES", 0)
    save_anndata(tmp_path / "a.h5ad", layout)
    with open_matrix(tmp_path / "a.h5ad", Request(print)) as a:
        f = lowspan.qb(rows_of(a, 3, 8), rank=5)
    np.testing.assert_allclose(f.Q @ f.B, COUNTS[3:8], atol=1e-5)


def replace_x(file, **arrays):
    del file["X"]
    file.update(arrays)


FAULTS = {
    "lacks the vector 'indptr'": lambda file: file["X"].pop("indptr"),
    "lacks the vector 'shape'": lambda file: file["X"].attrs.pop("shape"),
    "'coo_matrix'": lambda file: file["X"].attrs.modify("encoding-type", "coo_matrix"),
    "link into 'other.h5'": lambda file: replace_x(file, X=h5py.ExternalLink("other.h5", "X")),
    "'X' cannot be read": lambda file: replace_x(file, X=np.array([[b"a"]])),
    "not numbers": lambda file: replace_x(file, X=np.zeros(14, "f4,f4,f4,f4,f4")),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lesser_array_never_stands_in_for_one_that_cannot_be_read(tmp_path, fault):
    save_anndata(path := tmp_path / "a.h5ad")
    with h5py.File(path, "r+") as file:
        del file["layers"]
        FAULTS[fault](file)
    with pytest.raises(ValueError, match=f"(?s){fault}.*--key.*obsm/X_umap"):
        read(path)
    np.testing.assert_array_equal(read(path, "obsm/X_umap"), LESSER)


def test_a_square_matrix_must_say_how_it_is_stored(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        put_parts(file.create_group("a"), scipy.sparse.csr_array(COUNTS[:9]))
        file["a"].attrs["shape"] = (9, 9)
    with pytest.raises(ValueError, match="by rows or by columns"):
        read(tmp_path / "a.h5")


@pytest.mark.parametrize(("part", "value"), [("indices", 9), ("indices", -1), ("indptr", 10**6)])
def test_an_index_out_of_range_is_refused(command, tmp_path, either_way, part, value):
    save_anndata(path := tmp_path / "a.h5ad")
    with h5py.File(path, "r+") as file:
        file["X"][part][5] = value
    status, _, err = command("svd", path, "--rank", 2)
    assert status == 2
    assert "out of range" in err
