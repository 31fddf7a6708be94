from cptdsp.transport import PipeSink, PipeSource

EXEMPT = {PipeSink: "tests/transport", PipeSource: "tests/transport"}
