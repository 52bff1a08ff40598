"""The sizes past which input is refused. docs/limits.md gives the reason for each."""

DESIGNS = 100_000
KN_DESIGNS = 10_000
DESIGNS_TIMES_TOP = 100_000_000
PARETO_DESIGNS = 5_000
OBJECTIVES = 5
CONSTRAINTS = 100
OUTPUTS = 1_000  # of one replication
STEPS = 10_000_000  # in one episode
REPLICATIONS_PER_GRANT = 100_000_000  # expected, in one step or one warm-up
EPISODES = 100_000_000
BUDGETS = 1_000
OUTCOMES = 500_000_000  # episodes × budgets × policies, 10 bytes each at the peak
VECTOR_CELLS = 20_000_000  # environments × designs in one VectorEnv
WORKERS = 1_024
WORKER_BYTES = 40_000_000  # the memory of an idle worker process
RETRIES = 1_000
PLANNED_SEEDS = 1_000_000  # that a plan lists
SEED = 2**63 - 1  # training uses the streams above this
LOG_BYTES = 500_000_000
SHEET_CELLS = 50_000_000  # filled rows × columns up to the last filled one
OUTPUT_BYTES = 64_000_000  # the end of a program's output or result file that is read
WEIGHTS_BYTES = 20_000_000
MAGNITUDE = 1e100  # of a value or time, so that sums of squares stay finite
ZERO_TIMES = 1_000  # in a row, from one design of a user's simulator
THEORY_TIME = 200_000  # time units that ocbas_gym.theory will convolve over
