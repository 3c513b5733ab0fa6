"""python -m dev.orms TXPLORE DIR ORM SERVER: whether an ORM's statements give the server's results on its model.

The ORM (django or sqlalchemy) creates a schema and works on it. The dump of that schema and the statements in the
server's log then run on the model as they are. DIR is that of `dev/scripts/servers start`.
"""

import importlib
import json
import re
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

from .server import Database

STEPLESS = re.compile(r"(begin|set)\b", re.IGNORECASE)


def printed(value: object) -> str:
    """As a timeline shows it."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, datetime):
        # A fraction has three digits or six.
        time = value.replace(tzinfo=None).isoformat(" ").removesuffix("000")
        return f"'{time}'"
    if isinstance(value, dict):
        value = json.dumps(value)
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)


def checked_results(database: Database, statements: list[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Runs `statements`. Returns them with an assert on the count of each write, and the rows of each query."""
    cursor, program, results = database.cursor(), [], []
    for statement in statements:
        cursor.execute(statement)
        program.append(statement)
        if cursor.description:
            rows = [", ".join(map(printed, row)) for row in cursor.fetchall()]
            shown = ", ".join(row if len(cursor.description) == 1 else f"({row})" for row in rows)
            results.append((statement, shown or "no row"))
        elif re.match("insert|update|delete", statement, re.IGNORECASE):
            program.append(f"assert count_{len(program) % 60}: row_count() = {cursor.rowcount}")
    return program, results


def main(txplore: str, folder: str, orm: str, server: str) -> None:
    original, copy = (Database(Path(folder), server == "postgres", f"{orm}_{it}") for it in ["shop", "copy"])
    original.create()
    connected = len(original.logged())
    work = importlib.import_module(f".with_{orm}", __package__).open_shop(original)
    settings = [it for it in original.logged()[connected:] if re.match("set ", it, re.IGNORECASE)]
    dump, started = original.dump(), len(original.logged())
    work()
    statements = settings + original.logged()[started:]
    tables = re.findall(r"CREATE TABLE (\S+)", dump)
    copy.create()
    copy.load(dump)
    program, results = checked_results(copy, [*statements, *(f"select * from {it} order by id" for it in tables)])
    if re.findall(r"set autocommit *= *(\d)", " ".join(statements).lower())[-1:] == ["0"]:
        program.append("commit")

    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "schema.sql").write_text(dump)
        (Path(scratch) / "log.sql").write_text("\\i schema.sql\nclient app;\n" + ";\n".join(program) + ";\n")
        command = [txplore, "run", f"{scratch}/log.sql", "--engine", server, "--format", "json"]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    assert run.returncode == 0, run.stdout
    entries = [entry for step in json.loads(run.stdout)["steps"] for entry in step["entries"] if entry["request"]]
    assert all(entry["status"] == "done" for entry in entries), entries
    answers = (entry for entry in entries if re.search("^select|returning", entry["request"], re.IGNORECASE))
    for (statement, wanted), entry in zip(results, answers, strict=True):
        # MariaDB sends a truth value as a number.
        got = entry["result"] if original.is_postgres else entry["result"].replace("true", "1").replace("false", "0")
        assert got == wanted, f"{statement}\nserver: {wanted}\nmodel:  {got}"
    steps = sum(not STEPLESS.match(it) for it in statements)
    print(f"{orm} on {server}: {steps} logged statements give the server's results")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
