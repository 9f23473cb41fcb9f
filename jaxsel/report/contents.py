"""What goes into the summary of a fit."""

import pandas as pd

from jaxsel.design.weighting import DESIGNED, UNRECORDED, is_column_name
from jaxsel.inference import auxiliary, smooth_terms
from jaxsel.inference.record import MaximumRecord, Record, remembered
from jaxsel.inference.treatment import average_effect
from jaxsel.inference.units import Units
from jaxsel.report.notes import all_notes
from jaxsel.report.summary import Summary


def facts(record: Record) -> dict[str, str]:
    """The formulas and the counts of rows."""
    spec, counts = record.spec, record.counts
    shown = {
        name: formula.text
        for name, formula in spec.formulas.items()
        if formula is spec.choice or formula.response or not formula.is_constant
    }
    parts = [f"{n:,} are {regime.name}" for n, regime in zip(counts, spec.regimes, strict=True)]
    return shown | {"rows": f"{sum(counts):,}, of which {' and '.join(parts[:-1])}"}


@remembered
def _design(record: Record) -> str:
    sample = record.sample
    if sample.replicates is not None:
        return f"{len(sample.replicates.scales):,} {sample.replicates.method} weights"
    strata = Units.of(sample).strata
    units = f"{strata.sizes.sum():,.0f} {'rows' if sample.clusters is None else 'clusters'}"
    parts = [units + f" in {len(strata.sizes):,} strata" * (len(strata.sizes) > 1)]
    parts += ["finite population"] * bool(strata.fractions.any())
    parts += [f"{strata.alone.sum()} lonely ({strata.lonely})"] * bool(strata.alone.any())
    return ", ".join(parts + ["subpopulation"] * (sample.subpopulation is not None))


def covariance_facts(record: Record) -> dict[str, str]:
    """The kind of covariance, and any design, clusters and weights behind it."""
    shown = {"covariance": f"{record.cov_type}, with 95% intervals"}
    if record.cov_type in DESIGNED:
        shown["covariance"] += f" from t({record.df:.10g})"
        shown["design"] = _design(record)
    given = record.weighting
    names = {
        role: name if is_column_name(name) else "given as values"
        for role in ("weights", "cluster", "strata", "subpopulation")
        if (name := given.get(role, UNRECORDED)) != UNRECORDED
    }
    if "cluster" in names:
        shown["clusters"] = f"{names.pop('cluster')}: {given['clusters']:,} clusters"
    if "weights" in names:
        names["weights"] += f": {given['weight_type']} weights"
    return shown | names


def equation_tables(record: Record, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From the table of all coefficients. Bounded constants are left to a table of their own."""
    spec, equations = record.spec, table.index.get_level_values(0)
    apart = spec.constants & set(spec.parameters)
    names = dict.fromkeys(name.partition(":")[0] for name in spec.predictors if name not in apart)
    last = sorted(names, key=lambda name: f"{name}:odd" in spec.cuts)
    parts = {name: record.design.blueprint.reported & (equations == name) for name in last}
    return {name: table[rows].droplevel(0) for name, rows in parts.items() if rows.any()}


def effect_table(record: Record) -> dict[str, pd.DataFrame]:
    """Those on the treated and the untreated take integrals, which a summary does not wait for."""
    effect = average_effect(record)
    if effect is not None and record.spec.cuts:
        return {"average treatment effect on each level": effect.droplevel(0)}
    return {} if effect is None else {"treatment effect": effect}


def flat_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis([" ".join(label) for label in frame.index])


def _mode_table(record: MaximumRecord) -> pd.DataFrame:
    names, labels = record.spec.strengths, record.spec.likelihood.parameter_labels
    rows = []
    for mode in record.modes:
        usual = mode.maximum.start == 0 and record.estimation.two_step_start
        remarks = ["this fit"] * (mode is record) + ["two-step start"] * int(usual)
        strengths = [auxiliary.average(mode, name) for name in names]
        rows.append((mode.llf, mode.edf, *strengths, str(mode.status), ", ".join(remarks)))
    columns = ["llf", "edf", *map(labels.get, names), "status", ""]
    table = pd.DataFrame(rows, range(1, len(rows) + 1), columns)
    modes = [] if record.spec.cuts else record.modes
    if effects := [own for own in map(average_effect, modes) if own is not None]:
        table.insert(2 + len(names), "ate", [own["estimate"].iloc[0] for own in effects])
    return table


def summarise(record: MaximumRecord, model: str, table: pd.DataFrame) -> Summary:
    """`table` has all coefficients with their 95% intervals."""
    estimation, spec = record.estimation, record.spec
    starts = "after a search from several starts" if estimation.searched else "from one start"
    criteria = f"AIC {record.aic:.2f}, BIC {record.bic:.2f}"
    shown = facts(record) | {
        "status": f"{record.status}, {starts}",
        "fit": f"llf {record.llf:.4f}, edf {record.edf:.2f}, {criteria}",
        **covariance_facts(record),
    }
    if len(estimation.tune):
        chosen = f"{estimation.settings.smoothing.upper()}, gamma {spec.gamma:g}"
        shown["smoothing"] = chosen if estimation.tune.any() else "fixed"
    tables = {"local maxima": _mode_table(record)} if len(record.modes) > 1 else {}
    tables |= effect_table(record) | equation_tables(record, table)
    if record.design.smooths:
        tables["smooths"] = flat_index(smooth_terms.smooths(record))
    if spec.parameters:
        title = "averages" if spec.variables_of(spec.parameters) else "scale and dependence"
        tables[title] = auxiliary.with_intervals(record, 0.95)
    return Summary(f"{model}: {spec.likelihood.description}", shown, all_notes(record), tables)
