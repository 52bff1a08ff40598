# The public names. lazy_loader reads this file, and imports each when it is first used.
from .families.own import Family as Family
from .normal import Normal as Normal
from .replay import Replay as Replay
from .simulator import Simulator as Simulator
