"""Every frame that a result shows, as plain lists."""

import pandas as pd

import mami

_TABLES = ("coefficients_ma", "coefficients_s", "coefficients_full", "coefficients_ma_boot", "coefficients_boot_s")


def views(fit):
    new = mami.datasets.birthwt().assign(smokes=lambda rows: rows["smoke"] == 1).head(4)
    if "time" in fit.setup.formula or "wt.loss" in fit.setup.formula:
        new = mami.datasets.lung().head(4)
    averages = fit.coefficients_ma is not None
    frames = {name: getattr(fit, name) for name in (*_TABLES, "variable_importance")}
    frames["summary"] = fit.summary()
    frames["tidy"] = fit.tidy()
    frames["vcov"] = fit.vcov()
    frames["table"] = fit.table(unadjusted=True, averaged=averages).to_frame(numbers=True)
    frames["predict"] = fit.predict().head(4)
    for which in fit.tidy()["estimator"].unique():
        frames[f"predict {which}"] = fit.predict(new, which=which)
    if fit.setup.criterion is not None:
        frames["models"] = fit.models()
        frames["more models"] = fit.models(top=24)
    return {name: _as_lists(frame) for name, frame in frames.items() if frame is not None}


def views_of_format_2(fit):
    frames = {
        "selection_frequency": fit.selection_frequency,
        "tests": fit.tests(),
        "effect": fit.effect("age"),
        "parameters": pd.Series({"theta": fit.theta, "design_effect": fit.design_effect}, dtype=float),
    }
    for kind in ("counts", "characteristics", "values", "estimates", "monte_carlo"):
        frames[f"missing {kind}"] = fit.missing_table(kind).to_frame(numbers=True)
    return views(fit) | {name: _as_lists(frame) for name, frame in frames.items()}


def _as_lists(frame):
    frame = pd.DataFrame(frame)
    return {"rows": [str(row) for row in frame.index]} | {str(name): frame[name].tolist() for name in frame}
