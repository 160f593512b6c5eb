"""The groups file is read as forgivingly as prices are."""

import gzip
import io

import polars as pl
import pytest

from support.price_paths import write
from volbreak import SettingsError
from volbreak.readers.lookups import read_groups

GROUPS = {"NA": "Banks", "000001": "Banks", "BRK.B": "Énergie", "END": "NA"}
FRAME = pl.DataFrame({"symbol": list(GROUPS), "group": list(GROUPS.values())})
CLEAN = FRAME.write_csv()
BODY = CLEAN.partition("\n")[2]


def saved(writer):
    getattr(FRAME, writer)(data := io.BytesIO())
    return data.getvalue()


SAVED = {
    "plain": CLEAN,
    "UTF-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "a code page and semicolons": CLEAN.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
    "titles": "Sectors, by symbol\n\n Ticker , GICS Sector\n" + BODY + "\n,\n# end, really\nTotal",
    "other columns": FRAME.select(pl.lit("A, Inc.").alias("Name"), GROUP="group", SYMBOL="symbol"),
    "repeats": CLEAN + CLEAN + "NA, BANKS\n",
    "symbols without a group": CLEAN + "XYZ,\nUVW\nRST,#N/A\n",
    "kept zeros": CLEAN.replace("000001", '="000001"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "workbook": saved("write_excel"),
    "Parquet": saved("write_parquet"),
}


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved(tmp_path, name):
    assert read_groups(write(SAVED[name], tmp_path / "groups.csv")) == GROUPS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY, "needs the header symbol,group, but it has 'NA,Banks'"),
        ("", "empty"),
        ("symbol,group\n", "no row gives a symbol"),
        (CLEAN + "X,Market\n", "line 6: a group cannot be named 'Market'"),
        (CLEAN + "X,own\n", "line 6: a group cannot be named 'own'"),
        (CLEAN + "NA,Oil\n", "line 6: 'NA' is in both 'Banks' and 'Oil'"),
        (CLEAN + ",Oil\n", "line 6: the row has a group but no symbol"),
        (CLEAN + "X,Oil, gas\n", "line 6: expected 2 cells, but found 3"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, message):
    with pytest.raises(SettingsError, match=rf"groups\.csv: .*{message}"):
        read_groups(write(text, tmp_path / "groups.csv"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"gone\.csv: the file does not exist"):
        read_groups(tmp_path / "gone.csv")


def test_an_eastern_code_page_must_be_named(tmp_path):
    file = write("symbol,group\n600000,银行\n".encode("gbk"), tmp_path / "groups.csv")

    with pytest.raises(SettingsError, match="--encoding"):
        read_groups(file)
    assert read_groups(file, "gbk") == {"600000": "银行"}
    assert read_groups(write(CLEAN, file), "gbk") == GROUPS
