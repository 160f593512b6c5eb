"""The pipeline with no home and no Prefect: ``reading``, then ``grids`` or a whole ``run``."""
