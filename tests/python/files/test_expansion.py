"""A small file that would expand past the memory is refused before much of it is unpacked."""

import gzip
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from processes import run_python

CAP = 2**31
LINES = b"1.5,2.5,3.5,4.5\n" * 2**18


def save_gzip(path):
    """5 GB of text. One packed block is repeated, so the checksum at the end is wrong."""
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(LINES) + packer.flush(zlib.Z_FULL_FLUSH)
    end = packer.flush() + struct.pack("<II", 0, 1200 * len(LINES) % 2**32)
    path.write_bytes(gzip.compress(b"")[:10] + block * 1200 + end)


def save_members(path):
    """5 GB of text in many members, as bgzip writes it."""
    path.write_bytes(gzip.compress(LINES) * 1200)


def save_workbook(path, stated=None):
    """A sheet of 40 MB. The archive may claim that it has `stated` bytes."""
    openpyxl.Workbook().save(path.with_name("empty.xlsx"))
    name, row = "xl/worksheets/sheet1.xml", b"<row>" + b"<c><v>1</v></c>" * 1000 + b"</row>"
    with (
        zipfile.ZipFile(path.with_name("empty.xlsx")) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for member in empty.namelist():
            rows = row * 2700 if member == name else b""
            archive.writestr(
                member, empty.read(member).replace(b"<sheetData>", b"<sheetData>" + rows)
            )
        archive.getinfo(name).file_size = stated or archive.getinfo(name).file_size


def save_parquet(path):
    """1.3 GB of zeros, as float64."""
    zeros = pa.array(np.zeros(2**20, "i1"))
    pq.write_table(pa.table({f"x{i}": zeros for i in range(160)}), path)


def run_capped(path, limit):
    """The command's status and message, and how far resident memory has grown."""
    script = f"""
        import re, resource, sys
        import openpyxl, pyarrow.compute, pyarrow.parquet
        from lowspan._cli.main import main
        def resident(field):
            status = open('/proc/self/status').read()
            return 1024 * int(re.search(field + r':\\s+(\\d+)', status)[1])
        resource.setrlimit(resource.{limit}, ({CAP}, {CAP}))
        before, sys.stderr = resident('VmRSS'), sys.stdout
        print(main(['svd', {str(path)!r}, '--rank', '1']), resident('VmHWM') - before)
    """
    *message, status, growth = run_python(script, OMP_NUM_THREADS="1").split()
    return int(status), " ".join(message), int(growth)


@pytest.mark.parametrize(
    ("name", "save", "limit", "remark"),
    [
        ("a.csv.gz", save_gzip, "RLIMIT_AS", "its text of about"),
        ("a.mtx.gz", save_members, "RLIMIT_DATA", "its text of about"),
        ("a.xlsx", lambda path: save_workbook(path, 10**9), "RLIMIT_AS", "expands to 1 GB"),
        ("a.xlsx", save_workbook, "RLIMIT_AS", "limit is 100 times"),
        ("a.parquet", save_parquet, "RLIMIT_AS", "a table of 1048576 x 160"),
    ],
    ids=["table", "mtx", "large workbook", "packed workbook", "parquet"],
)
def test_a_file_that_would_expand_past_the_cap_is_refused(tmp_path, name, save, limit, remark):
    save(tmp_path / name)
    status, message, growth = run_capped(tmp_path / name, limit)
    assert status == 2
    assert remark in message
    assert "the limit is" in message
    assert growth < 10**8
