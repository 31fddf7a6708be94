from cptdsp.radios import RtlTcpSource, SoapySink, SoapySource

EXEMPT = dict.fromkeys((RtlTcpSource, SoapySink, SoapySource), "tests/radios")
