"""The one way in which the model reaches up: a block can be called on arrays.

That takes the engine, which lies above. So the runtime package plugs it in here.
"""

from collections.abc import Callable, Sequence
from typing import Any

# Given a block and its first inputs, returns the run that serves its calls.
begin: Callable[[Any, Sequence[Any]], Any]
