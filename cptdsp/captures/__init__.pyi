from .errors import CaptureError as CaptureError
from .power import mean_power as mean_power
from .recording import CaptureInfo as CaptureInfo
from .sink import FileSink as FileSink
from .source import FileSource as FileSource
