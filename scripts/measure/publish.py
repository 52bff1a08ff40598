"""Run a measurement, and write its tables into the pages of docs/results.

Each table there follows a comment that gives its command, such as `<!-- factors.py budgets -->`.
With no command, this lists them. Read the text around a new table too, since it may quote figures.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parents[1] / "docs" / "results"
TABLE = r"(?:^\|.*\n)+"


def commands(page: str) -> list[str]:
    return re.findall(r"^<!-- (.*) -->$", page, re.M)


def with_tables(page: str, command: str, output: str) -> str:
    """Replace each of the command's tables by the one in its `output` that has the same header."""
    measured = {table.partition("\n")[0]: table for table in re.findall(TABLE, output, re.M)}

    def replacement(found: re.Match[str]) -> str:
        if (header := found[2].partition("\n")[0]) not in measured:
            raise SystemExit(f"{command} printed no table with the header {header}")
        return found[1] + measured[header]

    return re.sub(rf"(^<!-- {re.escape(command)} -->\n\n)({TABLE})", replacement, page, flags=re.M)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", nargs="?", help='such as "factors.py budgets"')
    parser.add_argument("--output", type=Path, help="what the command printed, if it has been run")
    parser.add_argument("--pages", type=Path, default=RESULTS)
    given = parser.parse_args()
    paths = sorted(given.pages.glob("*.md"))
    known = dict.fromkeys(each for path in paths for each in commands(path.read_text("utf-8")))
    if not given.command:
        print(*known, sep="\n")
        return
    if given.command not in known:
        parser.error(f"No table comes from {given.command!r}. Choose from: {', '.join(known)}.")
    if given.output:
        output = given.output.read_text("utf-8")
    else:
        script, *arguments = given.command.split()
        call = [sys.executable, "-X", "utf8", HERE / script, *arguments]
        print(output := subprocess.check_output(call, encoding="utf-8"))
    for path in paths:  # read only now, since they may have been edited during the measurement
        path.write_text(with_tables(path.read_text("utf-8"), given.command, output), "utf-8")


if __name__ == "__main__":
    main()
