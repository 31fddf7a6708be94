from . import pmt as pmt
from .curve import create_keys as create_keys
from .errors import PipeError as PipeError
from .sink import PipeSink as PipeSink
from .source import PipeSource as PipeSource
