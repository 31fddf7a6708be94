from .device import RadioError as RadioError
from .sink import SoapySink as SoapySink
from .sources import RtlTcpSource as RtlTcpSource, SoapySource as SoapySource
