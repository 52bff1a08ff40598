# The public names. lazy_loader reads this file, and imports each when it is first used.
from . import policies as policies
from . import problems as problems
from . import theory as theory
from .benchmark.comparison import compare as compare
from .benchmark.evaluation import evaluate as evaluate
from .benchmark.scoring import score as score
from .env.observation.named import Observation as Observation
from .env.observation.named_table import TableObservation as TableObservation
from .errors import InputError as InputError
from .errors import SimulatorError as SimulatorError
from .inference.models.base import Model as Model
from .live.experiment import Experiment as Experiment
from .live.planning import plan as plan
from .live.select_best import select_best as select_best
from .policies.rules.theorem2 import allocate as allocate
from .simulators.programs.command import Command as Command
from .space.dimensions import Categorical as Categorical
from .space.dimensions import Integer as Integer
from .space.dimensions import Real as Real
from .space.grid import Grid as Grid
from .space.space import Space as Space

__version__: str
