"""What `lowspan pca` prints, draws and writes for an analyst."""

import csv
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from lowspan._cli.plot import components_figure

X = np.random.default_rng(0).standard_normal((20, 15)) * np.arange(1, 16) + 5
NAMES = [f"site {i}" for i in range(20)]
FRAME = pd.DataFrame(X, pd.Index(NAMES, name="site")).add_prefix("x")


@pytest.fixture
def table(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    return tmp_path / "a.csv"


def assert_scores(found, x):
    expected = PCA(found.shape[1]).fit_transform(x)
    np.testing.assert_allclose(found * np.sign((found * expected).sum(axis=0)), expected, atol=1e-6)


def test_the_table_of_variances_is_short_and_agrees_with_scikit_learn(command, table):
    _, out, _ = command("pca", table, "--rank", 14)
    lines = re.findall(r"^PC(\d+) +(\S+) +(\S+)% +(\S+)%$", out, re.MULTILINE)
    numbers, variances, shares, totals = np.array(lines, float).T
    assert numbers.tolist() == [*range(1, 11), 14]
    peer, shown = PCA().fit(X), numbers.astype(int) - 1
    np.testing.assert_allclose(variances, peer.explained_variance_[shown], rtol=1e-5)
    percents = 100 * peer.explained_variance_ratio_
    np.testing.assert_allclose(
        [shares, totals], [percents[shown], percents.cumsum()[shown]], 0, 0.006
    )


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_scores_are_written_under_the_labels_of_the_rows(command, tmp_path, name):
    path, out = tmp_path / name, tmp_path / "scores.csv"
    frame = FRAME.assign(kind=["wet", "trocken, kühl"] * 10)
    getattr(frame, {".csv": "to_csv", ".xlsx": "to_excel"}.get(path.suffix, "to_parquet"))(path)
    assert command("pca", path, "--rank", 3, "--residual-tol", 1e-10, "-o", out)[0] == 0
    scores = pd.read_csv(out, index_col=0)
    assert [scores.index.name, *scores.columns] == ["site", "kind", "PC1", "PC2", "PC3"]
    assert scores.index.tolist() == NAMES
    assert scores["kind"].tolist() == frame["kind"].tolist()
    assert_scores(scores.iloc[:, 1:].to_numpy(), X)


def test_the_names_of_the_columns_label_a_transposed_table(command, table):
    out = table.with_name("scores.tsv")
    assert command("pca", table, "--transpose", "--rank", 2, "-o", out)[0] == 0
    assert pd.read_csv(out, sep="\t", index_col=0).index.tolist() == FRAME.columns.tolist()


def test_no_label_can_be_taken_for_a_formula(command, tmp_path):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1", "x;=A1", "-3", "a-b"]
    frame = pd.DataFrame(X[:9], pd.Index(labels, name="=B1")).add_prefix("x")
    frame.to_parquet(tmp_path / "a.parquet")
    assert command("pca", tmp_path / "a.parquet", "--rank", 1, "-o", tmp_path / "o.csv")[0] == 0
    written = [row[0] for row in csv.reader((tmp_path / "o.csv").read_text().splitlines())]
    assert written[:6] == ["'=B1", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =A1"]
    assert written[6:] == ["'\t'=A1", "x;'=A1", "-3", "a-b"]


def test_scale_and_missing_agree_with_scikit_learn_and_add_their_arrays(command, table):
    FRAME.assign(x4=[np.nan, *X[1:, 4]]).to_csv(table)
    call = ("pca", table, "--rank", 3, "--scale", "--residual-tol", 1e-10)
    assert "--missing drop" in command(*call)[2]
    status, out, _ = command(*call, "--missing", "drop", "-o", table.with_name("out.npz"))
    assert status == 0
    assert "14 of 15 kept" in out
    scaler = StandardScaler().fit(clean := np.delete(X, 4, axis=1))
    with np.load(table.with_name("out.npz")) as f:
        assert np.flatnonzero(~f["kept"]).tolist() == [4]
        np.testing.assert_allclose(f["scale"][f["kept"]], scaler.scale_)
        assert_scores(f["U"] * f["s"], scaler.transform(clean))


def test_the_plot_has_the_shares_and_the_first_two_scores_by_group():
    labels = [("site", NAMES), ("kind", ["wet", "$dry"] * 10)]
    scree, plane = components_figure(np.array([0.5, 0.25, 0.125]), X[:, :2], labels, "a").axes
    assert [bar.get_height() for bar in scree.patches] == [50, 25, 12.5]
    assert scree.lines[0].get_ydata().tolist() == [50, 75, 87.5]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("PC1 (50%)", "PC2 (25%)")
    assert [text.get_text() for text in plane.texts] == NAMES
    for group, points in zip((X[::2], X[1::2]), plane.collections, strict=True):
        np.testing.assert_array_equal(points.get_offsets(), group[:, :2])


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_any_rank_is_drawn_and_written(command, table, rank):
    plot, out = table.with_name("plot.svg"), table.with_name("scores.csv")
    assert command("pca", table, "--rank", rank, "--plot", plot, "-o", out)[0] == 0
    assert "explained variance" in plot.read_text()
    assert pd.read_csv(out).shape == (20, 1 + rank)


def test_only_pca_writes_a_table(command, table):
    status, _, err = command("svd", table, "--rank", 1, "-o", table.with_name("out.csv"))
    assert status == 2
    assert "only pca writes a table" in err
