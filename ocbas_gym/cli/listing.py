"""ocbas list"""

from ocbas_gym.cli.options import show


def list_all() -> None:
    """List the environments, their options, and the policies."""
    from ocbas_gym.env.catalogue import BUILT_IN, CUSTOM
    from ocbas_gym.env.defaults import own_options
    from ocbas_gym.env.settings import OPTIONS
    from ocbas_gym.inference.question import question_options
    from ocbas_gym.policies.lookup import NAMED
    from ocbas_gym.support.display.tables import table
    from ocbas_gym.support.display.text import amount

    rows = []
    for env_id, entry in BUILT_IN.items():
        own = own_options(env_id)
        budget = entry.budget_per_design * entry.designs * own.get("replications", 1)
        options = ", ".join(f"{name}={value}" for name, value in own.items())
        rows.append((env_id, entry.summary, options, str(entry.designs), amount(budget)))
    rows.append((CUSTOM, "your own problem", "problem, split", "", ""))
    shared = dict.fromkeys([*OPTIONS, *question_options()])
    show(
        table(("environment", "what it is", "own options", "designs", "budget"), rows, 3),
        f"\nEvery environment also takes: {', '.join(shared)}.\n",
        table(
            ("policy", "what it is"),
            ((name, policy.summary) for name, policy in NAMED.items()),
            2,
        ),
    )
