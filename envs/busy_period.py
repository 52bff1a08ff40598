"""A simulator of your own as a Gymnasium environment: which service rate is cheapest?

    python envs/busy_period.py

A replication is one busy period of an M/M/1 queue with one arrival per unit time. Its length in
events is reported as the run time, and its true mean is known, so policies can be scored.
"""

import gymnasium as gym
import numpy as np

import ocbas_gym
from ocbas_gym.problems import Simulator

RATES = [1.5, 2.0, 2.5, 3.0, 4.0]


def busy_period(rate: float, rng: np.random.Generator) -> tuple[float, int]:
    """The period's length, plus the price of the rate; and the number of events simulated."""
    customers, length, events = 1, 0.0, 0
    while customers:
        length += rng.exponential(1 / (1 + rate))
        customers += 1 if rng.random() < 1 / (1 + rate) else -1
        events += 1
    return length + 0.45 * rate, events


PROBLEM = Simulator(busy_period, RATES, true_means=[1 / (r - 1) + 0.45 * r for r in RATES])

if __name__ == "__main__":
    env = gym.make("OCBAS-Custom-v0", problem=PROBLEM, budget=1_000, render_mode="ansi")
    env.reset(seed=0)
    print(env.render())
    print(ocbas_gym.compare("OCBAS-Custom-v0", problem=PROBLEM, budget=1_000, episodes=40))
