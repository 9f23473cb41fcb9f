"""A small study, which the tests also run from the command line and on Dask workers."""

import dataclasses

import jaxsel as js
from jaxsel.studies.papers import splines

study = js.Study(
    splines.design,
    {"twostep": js.TwoStep("y1 ~ u + z1 + z2", "y2 ~ u + z1")},
    {"n": [300], "theta": [0.2, 0.7]},
    replicates=24,
    truth={("outcome", "u"): -1.5},
    name="example",
)

_SLOPE = {"twice": lambda fit: 2 * fit.params["outcome", "u"]}
with_statistic = dataclasses.replace(
    study,
    estimators={"own": js.studies.Estimator(study.estimators["twostep"], statistics=_SLOPE)},
    replicates=4,
)
