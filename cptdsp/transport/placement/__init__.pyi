from .run import PlacedRun as PlacedRun
