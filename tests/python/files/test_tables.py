"""Tables as people save them give the clean table's matrix, or a message. Never another matrix."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from lowspan._files.read import open_matrix
from lowspan._files.request import Request

MATRIX = np.array([[1.5, -2000.25, 3], [0.04, 5.5, -6], [7, 8.125, 9e-3], [-1, 12345.5, 2]])
PLAIN = "1.5,-2000.25,3\n0.04,5.5,-6\n7,8.125,0.009\n-1,12345.5,2\n"
HEADED = "a,b,c\n" + PLAIN
LABELS = ["city", "Zürich", "São Paulo", "Oslo", "Köln"]
LABELLED = "".join(f"{a},{b}\n" for a, b in zip(LABELS, HEADED.split(), strict=True))
FRAME = pd.DataFrame(MATRIX)
R_ROWS = "".join(f'"{7 * i}" {row}\n'.replace(",", " ") for i, row in enumerate(PLAIN.split()))


def german(text):
    return text.replace(",", ";").replace(".", ",")


def from_numpy(matrix, **options):
    text = io.StringIO()
    np.savetxt(text, matrix, **options)
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    """The matrix of a table, and all that the reader has said about it."""

    def run(contents, name="table.csv", **options):
        path, notes = tmp_path / name, []
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        with open_matrix(path, Request(notes.append, **options)) as a:
            return a, "\n".join(notes)

    return run


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(read, encoding, ending):
    for text in (PLAIN, LABELLED):
        np.testing.assert_array_equal(read(text.replace("\n", ending).encode(encoding))[0], MATRIX)


SPELLINGS = {
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned": from_numpy(MATRIX, fmt="%12.4f"),
    "savetxt": from_numpy(MATRIX),
    "spaces after commas": PLAIN.replace(",", ", "),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": german(PLAIN),
    "decimal commas and tabs": german(PLAIN).replace(";", "\t"),
    "quoted decimal commas": FRAME.to_csv(decimal=",", header=False, index=False),
    "all quoted": FRAME.to_csv(quoting=1, header=False, index=False),
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "typographic minus": PLAIN.replace("-", "−"),
    "Fortran exponent": PLAIN.replace("0.009", "9.0D-03"),
    "gzipped": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_delimiter_and_spelling_needs_no_remark(read, spelling):
    a, notes = read(SPELLINGS[spelling])
    np.testing.assert_array_equal(a, MATRIX)
    assert notes == ""


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        (HEADED, "the header in line 1"),
        ("Results of 2024\n\n" + HEADED, "the title in line 1"),
        ("Results, final\n" + PLAIN, "the title in line 1"),
        ("Exported:,2024-01-31\nRows:,4\n\n" + HEADED, "the title in lines 1, 2"),
        ("a,b,c\nkg,-,s\n" + PLAIN, "the text below the header in line 2"),
        ("a,b,c\n-,-,-\n" + PLAIN, "the text below the header in line 2"),
        (FRAME.add_prefix("x").to_csv().replace("\n", "\n-,-,-,-\n", 1), "numbers the rows"),
        ("Site A,May\n\n" + PLAIN, "the title in line 1"),
        ('"V1" "V2" "V3"\n' + R_ROWS, "column 1, which numbers the rows"),
        (FRAME.set_axis([2, 9, 14, 15]).to_csv(), "column 1, which numbers the rows"),
        (FRAME.set_index([[7, 7, 8, 8], [1, 2, 1, 2]]).to_csv(), "column 2, which numbers the"),
        ("Run 7,May,2024\n" + HEADED, "the header in line 2"),
        ("a,b,class\n" + PLAIN, "('class') is kept, though its name suggests labels"),
        (LABELLED.replace("Oslo", '# a remark, 2024\n"% fat"'), "comments in line 4"),
        ("sep=;\n" + german(HEADED), "the header in line 2"),
        (from_numpy(MATRIX, header="x y z"), "comments in line 1"),
        (PLAIN.replace("\n7", "\n\n,,\n7"), "blank rows in lines 3, 4"),
        (HEADED + "\nSource: a survey\n", "the footnote in line 7"),
        (LABELLED, "column 1 ('city'), which holds labels"),
        (LABELLED.replace("Oslo", '"Oslo,\nNorway"'), "column 1 ('city'), which holds labels"),
        (PLAIN.replace("\n", ",2024-01-31\n"), "column 4, which holds labels"),
        (FRAME.to_csv(), "column 1, which numbers the rows"),
        (FRAME.add_prefix("x").rename_axis("id").to_csv(), "('id'), which numbers the rows"),
        (LABELLED.removeprefix("city,"), "column 1, which holds labels"),
        (PLAIN.replace("12345.5", '"12,345.5"'), "read as 12345.5"),
        (german(PLAIN).replace("12345", "12.345"), "read as 12345.5"),
        (german(PLAIN).replace("12345", "12\u00a0345").encode("cp1252"), "read as 12345.5"),
    ],
)
def test_what_is_skipped_or_respelled_is_named(read, text, remark):
    a, notes = read(text)
    np.testing.assert_array_equal(a, MATRIX)
    assert remark in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADED.replace("5.5,-6", ",-6"), r"line 3, column 2 \('b'\) is empty"),
        (PLAIN.replace("1.5,", ","), "line 1, column 1 is empty"),
        (PLAIN.replace("8.125", "NaN"), "line 3, column 2 is 'NaN'"),
        (PLAIN.replace("0.04", "#DIV/0!"), "line 2, column 1 is '#DIV/0!'"),
        (PLAIN.replace("8.125", "8 kg"), "line 3, column 2 is '8 kg'"),
        (PLAIN.replace("8.125", "1_000"), "line 3, column 2 is '1_000'"),
        (PLAIN.replace("8.125", "1e999"), "line 3.*beyond the range"),
        (PLAIN.replace("1.5", "l.5"), "line 1, column 1 is 'l.5'"),
        (PLAIN.replace("\n", "%\n"), "line 1, column 3 is '3%'"),
        (PLAIN.replace(",-6", ""), "line 2 has 2 cells"),
        (PLAIN.replace(",-6", ",-6,1"), "line 2 has 4 cells"),
        (PLAIN[:-6], "line 4 has 2 cells"),
        (PLAIN.replace("\n7", '\n"7'), "line 3, a quote is not closed"),
        (german(PLAIN).replace("8,125", "8.25"), "line 3.*decimal mark"),
        (HEADED.replace(".", ","), "line [12]"),
        (LABELLED + "Total,7.54,10358.875,-0.991\n", "line 6 is labelled 'Total'"),
        (HEADED + "\nSecond run\n" + HEADED, "line 7.*one table"),
        (PLAIN.replace("8.125", "8\0"), "line 3 has a zero byte"),
        (LABELLED.replace("Oslo", "% fat"), "line 4 could be a comment or a row"),
        ("a,b,c\n", "no plain numbers"),
        ("\n\n", "no numbers"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("mark", [".", ","])
def test_a_mark_that_could_group_thousands_needs_the_option(read, mark):
    text = f"1{mark}234;2\n3;4{mark}500\n"
    with pytest.raises(ValueError, match=r"line 1, column 1.*--decimal"):
        read(text)
    assert read(text, decimal=mark)[0].tolist() == [[1.234, 2], [3, 4.5]]
    assert read(text, decimal=".,".replace(mark, ""))[0].tolist() == [[1234, 2], [3, 4500]]


def test_one_name_above_pairs_of_integers_needs_the_option(read):
    text = "mass\n1,5\n2,25\n"
    with pytest.raises(ValueError, match=r"line 2.*--decimal"):
        read(text)
    assert read(text, decimal=",")[0].tolist() == [[1.5], [2.25]]
    assert read(text, decimal=".")[0].tolist() == [[1, 5], [2, 25]]


@pytest.mark.parametrize("top", ["2019,2020,2021", "0,1,2"])
def test_a_first_row_that_could_be_names_needs_the_option(read, top):
    text = f"{top}\n{PLAIN}"
    with pytest.raises(ValueError, match=r"line 1.*--header or --no-header"):
        read(text)
    np.testing.assert_array_equal(read(text, header=True)[0], MATRIX)
    assert read(text, header=False)[0].shape == (5, 3)


def test_wavelengths_above_the_numbers_get_a_note(read):
    text = "400.0,402.5,405.0\n" + PLAIN
    assert "--header makes it a header" in read(text)[1]
    np.testing.assert_array_equal(read(text, header=True)[0], MATRIX)


def test_the_advice_to_skip_a_column_gets_past_names_that_are_numbers(read):
    text = FRAME.set_axis([0.9, 0.2, 0.5, 0.1]).rename_axis("depth").to_csv()
    assert "--skip-column 01 leaves it out" in read(text)[1]
    np.testing.assert_array_equal(read(text, skip_columns=["01"])[0], MATRIX)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('"n","x"\n"1","2.5"\n"3","4"\n', {}),
        ("n x\nkg kg\n1 2.5\n3 4\n", {"header": True}),
        ("Results\n2019,2020\n1,2.5\n3,4\n", {"header": True}),
    ],
)
def test_no_row_or_column_of_numbers_is_taken_for_names(read, text, options):
    assert read(text, **options)[0].tolist() == [[1, 2.5], [3, 4]]


def test_a_column_that_looks_like_an_index_can_be_kept(read):
    a, _ = read(FRAME.add_prefix("x").rename_axis("id").to_csv(), keep_columns=["id"])
    np.testing.assert_array_equal(a, np.column_stack([range(4), MATRIX]))


@pytest.mark.parametrize(
    "matrix",
    [
        [[5]],
        [[1.5, 2, 3]],
        [[1.5], [2], [3]],
        [[1, 2, 3], [4, 5, 6]],
        np.eye(4),
        np.array([[1 + 2j, -3j], [4, 5e-7 - 6j]]),
    ],
)
def test_small_integer_and_complex_tables_are_all_data(read, matrix):
    np.testing.assert_array_equal(read(from_numpy(matrix, fmt="%g", delimiter=","))[0], matrix)


def test_every_digit_of_a_long_table_is_kept(read):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((300, 7)) * 10.0 ** rng.integers(-300, 300, (300, 7))
    np.testing.assert_array_equal(read(pd.DataFrame(matrix).to_csv())[0], matrix)


def test_the_command_says_what_it_skipped_and_gives_the_clean_result(command, tmp_path):
    path = tmp_path / "Messwerte.CSV"
    text = "Messung vom Mai\n\n" + german(LABELLED).replace("\nOslo", "\n;;;\nOslo")
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    status, report, err = command("svd", path, "--rank", 2, "--json")
    assert (status, report["shape"]) == (0, [4, 3])
    assert report["error"] == pytest.approx(np.linalg.svd(MATRIX, compute_uv=False)[2], rel=1e-6)
    for remark in ("title in line 1", "header in line 3", "blank rows in lines 2, 6", "'city'"):
        assert remark in err


def test_the_options_for_tables_are_flags(command, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("2019;2020;2021\n1.234;2;5\n3;4.500;7\n")
    flags = ["--header", "--decimal", ",", "--skip-column", "2021", "--json"]
    _, report, _ = command("svd", path, "--rank", 0, *flags)
    assert report["error"] == pytest.approx(np.linalg.norm([1234, 2, 3, 4500]))
