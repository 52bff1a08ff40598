"""Start eight processes at once on an empty kernel cache, as a job array does, and check them."""

import argparse
import os
import subprocess
import sys
import tempfile

from ocbas_gym.env.catalogue import BUILT_IN

JOB = """
import logging, sys, ocbas_gym
logging.basicConfig(stream=sys.stdout)
logging.getLogger("ocbas_gym").setLevel(logging.INFO)
print(ocbas_gym.evaluate(sys.argv[1], "ea", episodes=16, workers=1).opportunity_cost)
"""


def job_array(cache: str) -> list[str]:
    env = os.environ | {"NUMBA_CACHE_DIR": cache, "OCBAS_COMPILE": "always"}
    jobs = [
        subprocess.Popen([sys.executable, "-c", JOB, env_id], env=env, stdout=subprocess.PIPE)
        for env_id in list(BUILT_IN)[:8]
    ]
    outputs = [job.communicate()[0].decode() for job in jobs]
    if any(job.returncode for job in jobs):
        sys.exit(f"Exit codes: {[job.returncode for job in jobs]}")
    return outputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10)
    for number in range(parser.parse_args().rounds):
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = job_array(cache), job_array(cache)
        if [output.splitlines()[-1:] for output in cold] != [out.splitlines() for out in warm]:
            sys.exit(f"The cache changed a result, or missed a kernel: {cold} then {warm}")
        print(
            f"Round {number + 1}: all finished, and the cache serves the same results.", flush=True
        )


if __name__ == "__main__":
    main()
