"""One round of a job array: tell the results that have come in, and write the next jobs.

It exits with 0 if there are jobs to run, and with 3 once it has the answer.
See docs/guides/ask-and-tell.md.
"""

import shlex
import sys
from pathlib import Path

from ocbas_gym import Experiment

MODEL = shlex.quote(str(Path(__file__).with_name("harbour.awk")))
DESIGNS = [{"cranes": cranes, "berths": berths} for cranes in range(2, 6) for berths in (1, 2, 3)]


def output_of(run):
    return Path("cranes{cranes}-berths{berths}".format(**run.design) + f"-run{run.number}.out")


experiment = Experiment(DESIGNS, log="runs.csv", common=True, tolerance=1, confidence=0.95)
for run in experiment.pending:
    output = output_of(run)
    if not output.exists():  # the job was lost, so it is asked for again
        experiment.cut_off(run)
        continue
    if printed := output.read_text().split():
        experiment.tell(run, float(printed[-1]))
    else:
        experiment.fail(run, "it printed nothing")
    output.unlink()

if experiment.done:
    print(experiment.result())
    sys.exit(3)

with Path("jobs.txt").open("w") as jobs:
    for run in experiment.ask(150):
        settings = "-v cranes={cranes} -v berths={berths}".format(**run.design)
        print(f"awk -f {MODEL} {settings} -v seed={run.seed} > {output_of(run)}", file=jobs)
