"""Learn a distribution grid's model from phasors or meters, keep it current, and locate events."""

from . import _core
from ._core import Error, InputError, OutputError, UnidentifiableError
from ._estimators import Identification, Update, check, compare, identify, update
from ._meters import Meters, read_meters
from ._model import Model, read_model
from ._monitor import Monitor
from ._recording import Recording, read_recording
from ._simulation import Simulation, simulate

__version__ = _core.version

__all__ = [
    "Error",
    "Identification",
    "InputError",
    "Meters",
    "Model",
    "Monitor",
    "OutputError",
    "Recording",
    "Simulation",
    "UnidentifiableError",
    "Update",
    "check",
    "compare",
    "identify",
    "read_meters",
    "read_model",
    "read_recording",
    "simulate",
    "update",
]
