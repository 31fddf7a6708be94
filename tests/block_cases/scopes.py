from cptdsp import plot

SCOPES = ["TimeScope", "SpectrumScope", "WaterfallScope", "ConstellationScope", "HistogramScope"]
EXEMPT = {getattr(plot, name): "tests/plot/test_scopes.py" for name in SCOPES}
