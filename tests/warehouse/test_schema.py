import duckdb
import pytest

from volbreak import VolbreakError
from volbreak.warehouse import schema
from volbreak.warehouse.connection import packaged_sql


@pytest.mark.parametrize("file", ["warehouse.duckdb", "results.duckdb"])
def test_every_table_and_column_has_a_comment(home, file):
    home.run()
    objects = home.query(
        f"""
        SELECT table_name AS name, comment FROM duckdb_tables()
        UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal
        UNION ALL SELECT table_name || '.' || column_name, comment FROM duckdb_columns()
            WHERE NOT internal AND table_name NOT IN {tuple(packaged_sql("queries"))}
        """,
        file,
    )
    assert objects.height > 100
    assert [name for name, comment in objects.iter_rows() if comment in (None, "", "None")] == []


def test_a_newer_warehouse_is_refused_untouched(home):
    home.run()
    with duckdb.connect(home.root / "warehouse.duckdb") as connection:
        connection.sql("INSERT INTO schema_version VALUES (999, now())")
    before = {path: path.read_bytes() for path in home.root.glob("*.duckdb*")}
    with pytest.raises(VolbreakError, match="schema version 999, from a newer volbreak"):
        home.run()
    assert {path: path.read_bytes() for path in home.root.glob("*.duckdb*")} == before


def test_a_file_of_someone_elses_is_refused_untouched(reopen, tmp_path):
    path = tmp_path / "warehouse.duckdb"
    with duckdb.connect(path) as connection:
        connection.sql("CREATE TABLE mine AS SELECT 1")
    for content, message in [
        (path.read_bytes(), "not made by volbreak"),
        (b"text", "cannot be opened"),
    ]:
        path.write_bytes(content)
        with pytest.raises(VolbreakError, match=message):
            reopen()
        assert path.read_bytes() == content


def test_an_older_warehouse_is_migrated_with_its_rows(reopen, monkeypatch):
    migrations = schema._migrations()
    with monkeypatch.context() as patch:
        patch.setattr(schema, "_migrations", lambda: {1: migrations[1]})
        with reopen() as db:
            db.remember("kept", 42)
    with reopen() as db:
        assert db.recall("kept") == 42
        assert db.column("SELECT version FROM schema_version") == list(
            range(1, len(migrations) + 1)
        )


def test_a_migration_that_fails_leaves_nothing_behind(reopen, monkeypatch):
    with reopen() as db:
        db.remember("kept", 42)
    failing = schema._migrations() | {999: "DELETE FROM facts; SELECT error('no'); DROP TABLE x"}
    with monkeypatch.context() as patch:
        patch.setattr(schema, "_migrations", lambda: failing)
        with pytest.raises(duckdb.Error):
            reopen()
    with reopen() as db:
        assert db.recall("kept") == 42
