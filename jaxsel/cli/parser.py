"""The commands and their options. This loads no library, so that `--help` answers at once."""

import argparse
from collections.abc import Callable
from pathlib import Path

from jaxsel.models import registry
from jaxsel.version import __version__

Parser = argparse.ArgumentParser


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> float | list[float]:
    values = [float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else values


def _word_or_numbers(text: str) -> str | float | list[float]:
    return text if text[:1].isalpha() else _numbers(text)


def _column_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _pattern_or_names(text: str) -> str | list[str]:
    return names(text) if "," in text else text


def _yes_or_no(text: str) -> bool:
    if text not in ("yes", "no"):
        raise argparse.ArgumentTypeError(f"choose yes or no, not {text!r}")
    return text == "yes"


def _starts(text: str) -> int | str | dict[str, float]:
    return 1 if text == "1" else _pairs(text) if "=" in text else text


def _pairs(text: str) -> dict[str, float]:
    return {
        name.strip(): float(value) for name, value in (part.split("=") for part in text.split(","))
    }


_OPTIONS: dict[str, dict[str, tuple[Callable[[str], object], str]]] = {
    "the model": {
        "copula": (str, "gaussian (default), frank, clayton, clayton90, student and others"),
        "margin": (str, "normal (default), gamma, bernoulli, poisson and others"),
        "link": (str, "of selection: probit (default), logit or cloglog"),
        "outcome_link": (str, "the same for a bernoulli or binomial outcome"),
        "scale": (str, "a formula such as '~ x'"),
        "shape": (str, "a formula"),
        "dependence": (str, "a formula"),
        "smoothing": (_word_or_numbers, "reml (default), ubre, or fixed values"),
        "gamma": (float, "above 1 for smoother fits"),
        "trials": (str, "the column of a binomial's trials"),
        "selected": (str, "the value that means selected, if not 1 or yes"),
        "neighbors": (Path, "a JSON file that maps each region to its neighbors"),
        "mechanism": (str, "modulated: probit (default), logit, cloglog or exponential"),
        "priors": (_pairs, "bayesian: NAME=VALUE,..."),
        "responses": (names, "sliced: the response columns, with commas"),
        "alpha": (_numbers, "sliced: from 0 to 1"),
        "slices": (_numbers, "sliced: how many"),
        "codes": (_numbers, "sliced: the values that stand for non-response"),
    },
    "the fit": {
        "starts": (_starts, "auto (default), 1, or theta=VALUE"),
        "theta": (_numbers, "hold the dependence at this value; switching: also two, with a comma"),
        "weights": (str, "a column"),
        "weight_type": (str, "frequency (default) or sampling"),
        "cov": (str, "model (default), robust or jackknife"),
        "cluster": (str, "a column"),
        "solver": (str, "trust (default) or lbfgs"),
        "max_iterations": (int, "for each start"),
        "draws": (int, "bayesian: for each chain"),
        "warmup": (int, "bayesian"),
        "thin": (int, "bayesian"),
        "chains": (int, "bayesian"),
        "seed": (int, "bayesian and sliced"),
    },
    "the survey design": {
        "strata": (str, "a column; clusters are nested in the strata"),
        "fpc": (_column_or_number, "the sampling fraction, or the clusters in the population"),
        "lonely": (str, "a stratum's only cluster: fail (default), certainty, centered or scaled"),
        "subpopulation": (str, "a column that is 1 on the rows to fit"),
        "replicate_weights": (_pattern_or_names, "columns with commas, or a pattern: 'repwt*'"),
        "replicate_method": (str, "jackknife, brr, bootstrap or sdr"),
        "replicate_fay": (float, "Fay's factor, for brr"),
        "replicate_scale": (_numbers, "of the squared deviations: one, or one for each replicate"),
        "replicate_mse": (_yes_or_no, "yes to centre on the estimate, not the replicates' mean"),
        "replicate_combined": (_yes_or_no, "no if the columns are factors for the weights"),
        "replicate_df": (float, "the design's degrees of freedom"),
    },
}
MODEL_OPTIONS = ("standardize", *(name for group in _OPTIONS.values() for name in group))


def _add_file(parser: Parser) -> None:
    parser.add_argument("file", help="CSV, TSV, Excel, Stata, SPSS or Parquet")
    group = parser.add_argument_group("the file, where detection is not enough")
    for name in ("delimiter", "decimal", "encoding", "sheet"):
        group.add_argument(f"--{name}")
    group.add_argument("--missing", type=names, default=[], help="more words for a missing value")
    group.add_argument("--text", type=names, default=[], help="columns that are not numbers")


def _add_model(parser: Parser) -> None:
    parser.add_argument(
        "--selection", required=True, help="a formula such as 'works ~ s(age) + kids'"
    )
    text = "a formula; for sliced, both list columns; for switching, any option may be 'A; B'"
    parser.add_argument("--outcome", required=True, help=text)
    parser.add_argument(
        "--estimator", choices=registry.names(), default="copula", help="default: copula"
    )
    parser.add_argument("--standardize", action=argparse.BooleanOptionalAction, help="modulated")
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, (kind, text) in options.items():
            group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=text)


def _add_format(parser: Parser, default: str = "table") -> None:
    parser.add_argument(
        "--format", choices=("table", "json", "csv"), default=default, help=f"default: {default}"
    )


def _add_fitting(parser: Parser) -> None:
    _add_file(parser)
    _add_model(parser)
    _add_format(parser)
    parser.add_argument("--save", metavar="FIT", help="store the (best) fit in this file")
    parser.add_argument("--plot", metavar="IMAGE", help="draw it in this PNG, PDF or SVG file")


def _add_prediction(parser: Parser) -> None:
    parser.add_argument("fit", help="a file from `jaxsel fit --save`")
    _add_file(parser)
    parser.add_argument("--kind", help="mean (default), mean_selected, selection_probability, ...")
    parser.add_argument("--interval", type=float, help="a level such as 0.95")
    parser.add_argument("--q", type=float, help="for --kind quantile")
    _add_format(parser, "csv")


def _add_imputation(parser: Parser) -> None:
    parser.add_argument("fit", help="a file from `jaxsel fit --save`")
    _add_file(parser)
    parser.add_argument("-m", type=int, default=20, help="completed copies; default: 20")
    parser.add_argument("--seed", type=int, required=True)
    _add_format(parser, "csv")


def _add_study(parser: Parser) -> None:
    parser.add_argument("name", nargs="?", help="a built-in study, or file.py:study for your own")
    parser.add_argument("--list", action="store_true", help="name the built-in studies")
    parser.add_argument("--replicates", type=int, help="for each setting; default: the study's")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--out", metavar="DIR", help="keep finished work here, and resume from it")
    parser.add_argument("--estimators", type=names, help="run only these, with commas")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    parser.add_argument("--strategy", choices=("auto", "map", "vmap"), default="auto")
    parser.add_argument("--chunk-size", type=int)
    parser.add_argument("--workers", type=int, help="threads on this machine")
    _add_format(parser)


def make_parser() -> Parser:
    """Each command sets `run` to the name of its function."""
    parser = Parser(
        "jaxsel",
        description="Fit sample selection models and run simulation studies.",
        epilog="The exit status is 1 if a fit did not converge, and 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")

    def command(name: str, run: str, text: str) -> Parser:
        own = commands.add_parser(name, help=text)
        own.set_defaults(run=f"jaxsel.cli.{run}")
        return own

    fit = command("fit", "fitting:fit", "fit a model to a data file")
    _add_fitting(fit)
    text = "print the treatment effects instead, within the groups of a column if one is named"
    fit.add_argument("--effects", nargs="?", const="", metavar="COLUMN", help=text)
    compare = command("compare", "fitting:compare", "rank copulas and margins by AIC and BIC")
    _add_fitting(compare)
    compare.add_argument("--copulas", type=names, help="with commas")
    compare.add_argument("--margins", type=names, help="with commas")
    _add_prediction(command("predict", "stored:predict", "predict from a stored fit, row by row"))
    _add_imputation(command("impute", "stored:impute", "draw the unseen outcomes of a data file"))
    _add_study(command("study", "study:run", "run or resume a simulation study"))
    command("demo", "demo:run", "fit example data and a small Monte Carlo batch")
    return parser
