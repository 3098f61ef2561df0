"""The command's arguments. One that is not given is None, and leaves the choice to the library."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from rmixed._version import __version__

_SLEEP = '"Reaction ~ Days + (Days | Subject)"'
_EXAMPLES = {
    "fit": [
        f"sleepstudy {_SLEEP}",
        'cbpp "cbind(incidence, size - incidence) ~ period + (1 | herd)" --family binomial',
        'trial.xlsx "log(time) ~ dose + (1 | site/patient)" --save trial.rmixed -o summary.html',
    ],
    "refit": ["from-lme4.rds", "trial.rmixed --ml --json"],
    "compare": [f"sleepstudy {_SLEEP} -o report.html"],
    "predict": ["trial.rmixed new.csv --interval prediction -o predictions.csv"],
    "datasets": ["", "cake", "cake -o cake.csv"],
}
_TABLE = (
    "a CSV, TSV, Excel, Parquet, SPSS, Stata, SAS or R file; a folder of Parquet files; or a bundled data set's name"
)
_MODEL = "a model that --save wrote, or an .rds or .RData file with a fit of lme4's lmer or glmer"
_ROWS = "a .csv, .tsv, .json, .xlsx, .parquet or .feather file"
_REPORT = "write the report to an .html, .md, .tex or .txt file as well"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a script would break on the day that another option began alike.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def error(self, message: str) -> NoReturn:
        unquoted = re.match("unrecognized arguments: (~|.* ~ )", message)
        self.exit(
            2, f"rmixed: error: {message}.{' Put the formula in quotes.' * bool(unquoted)} See {self.prog} --help.\n"
        )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rmixed",
        description="Fit lme4's mixed models to a table in a file.",
        epilog=f"example:\n  rmixed fit {_EXAMPLES['fit'][0]}\n\nEach command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"rmixed {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, (purpose, add_arguments) in _COMMANDS.items():
        examples = "".join(f"\n  rmixed {name} {example}".rstrip() for example in _EXAMPLES[name])
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, epilog=f"examples:{examples}")
        add_arguments(command)
        command.add_argument("--json", action="store_true", help="print JSON, for scripts")
        command.add_argument("--traceback", action="store_true", help="show where an error happened")
    return parser


def _fit(command: Any) -> None:
    command.usage = "%(prog)s FILE FORMULA [options]"
    model = _model(command)
    model("--family", metavar="NAME", help="such as binomial, poisson, beta or cumulative (default: gaussian)")
    model("--link", metavar="NAME", help="such as probit or log (default: the family's usual one)")
    model("--zero-inflation", metavar="FORMULA", help='for the log-odds of an extra zero, such as "~ 1"')
    curve = command.add_argument_group('a nonlinear model, whose formula is "response ~ curve ~ terms"').add_argument
    curve("--start", action="append", type=_named_number, metavar="NAME=VALUE", help="a parameter's; may be repeated")
    curve("--fixed", action="append", metavar="FORMULA", help='such as "Asym ~ group"; may be repeated')
    curve("--error", metavar="KIND", help="constant, proportional, combined or power (default: constant)")
    model("--thresholds", metavar="FORM", help='of ordered categories: equidistant, symmetric, or such as "~ group"')
    model("--nagq", type=int, metavar="N", help="nodes of quadrature (default: 1, the Laplace approximation)")
    _fitting(command)
    _results(command)
    _reading(command)


def _refit(command: Any) -> None:
    command.usage = "%(prog)s MODEL [options]"
    _stored_model(command)
    command.add_argument("--max-bytes", type=float, metavar="N", help="the most that the file may unpack to")
    _fitting(command)
    _results(command)


def _compare(command: Any) -> None:
    command.usage = "%(prog)s FILE FORMULA [options]"
    _model(command)
    _fitting(command)
    add = command.add_argument_group("the comparison").add_argument
    add("-o", "--output", metavar="PATH", help=_REPORT)
    add("--also", action="append", metavar="FIT", help="one more column: cg, lbfgs, affine, or a model's file")
    add("--timeout", type=float, metavar="SECONDS", help="the time that statsmodels may take (default: 60)")
    add("--memory", type=float, metavar="GB", help="the memory that it may take (default: 4)")
    _reading(command)


def _predict(command: Any) -> None:
    command.usage = "%(prog)s MODEL [FILE] [options]"
    _stored_model(command)
    command.add_argument("file", nargs="?", metavar="FILE", help=f"{_TABLE} (default: the model's own rows)")
    add = command.add_argument_group("the predictions").add_argument
    add("-o", "--output", metavar="PATH", help=f"write them to {_ROWS}, and print nothing")
    add("--re-form", metavar="FORMULA", help='the random terms to include; "~0" is the population level')
    add("--allow-new-levels", action="store_true", help="predict a group that is new at the population level")
    add("--type", choices=["response", "link", "conditional", "zprob", "disp"], help="the scale (default: response)")
    add("--interval", choices=["confidence", "prediction"], help="for the row's mean, or for a new observation")
    add("--conditional", action="store_const", const=True, help="given a subject's other visits, with --residual")
    add("--level", type=float, metavar="P", help="of the interval (default: 0.95)")
    add("--offset", metavar="COLUMN", help="the new rows' offsets, if the fit does not know their column")
    add("--weights", metavar="COLUMN", help="the new rows' weights or binomial trials, for a prediction interval")
    _reading(command)


def _datasets(command: Any) -> None:
    command.add_argument("name", nargs="?", metavar="NAME", help="describe this one")
    command.add_argument("-o", "--output", metavar="PATH", help=f"write its rows to {_ROWS}")


def _stored_model(command: Any) -> None:
    command.add_argument("model", metavar="MODEL", help=_MODEL)
    command.add_argument("--model-object", metavar="NAME", help="the model's name, in a file of several R objects")


def _model(command: Any) -> Any:
    command.add_argument("file", metavar="FILE", help=_TABLE)
    command.add_argument("formula", metavar="FORMULA", help='as in lme4, and in quotes: "y ~ x + (x | g)"')
    add = command.add_argument_group("the model").add_argument
    add("--weights", metavar="COLUMN", help='or an expression, such as "1 / variance"')
    add("--offset", metavar="COLUMN", help='or an expression, such as "log(exposure)"')
    add("--subset", metavar="CONDITION", help='the rows to use, such as "Days > 1"')
    add("--na-action", choices=["omit", "exclude", "fail"], help="for rows with missing values (default: omit)")
    add("--contrast", action="append", type=_pair, metavar="FACTOR=KIND", help="treatment, sum, helmert or poly")
    add("--random-contrast", action="append", type=_pair, metavar="FACTOR=KIND", help="the same, for random slopes")
    related = {"action": "append", "type": _named_file, "metavar": "FACTOR=FILE"}
    add("--pedigree", **related, help="relate its levels by a table of individual, sire and dam")
    add("--pedigree-columns", type=_three, metavar="ID,SIRE,DAM", help="their names, or their places from 1")
    add("--pedigree-unknown", action="append", metavar="CODE", help="marks an unknown parent; may be repeated")
    add("--pedigree-header", type=int, metavar="LINE", help="the line that names its columns; 0 if none does")
    add("--relationship", **related, help="or by a labelled matrix, rows of id1, id2 and value, or GCTA's .grm.bin")
    add("--repair-relationship", action="store_const", const=True, help="set its negative eigenvalues to zero")
    add("--markers", **related, help="or by a table with a row of allele counts for each level, after its label")
    add("--neighbours", **related, help="or by a table with a row for each two neighbouring regions")
    add("--sigma", type=float, metavar="SD", help="a known residual standard deviation: 1 for a meta-analysis")
    add("--residual", metavar="TERM", help='correlated residuals, such as "us(visit | subject)"')
    add("--dispersion", metavar="FORMULA", help='for the log of the variance or dispersion, such as "~ group"')
    return add


def _fitting(command: Any) -> None:
    group = command.add_argument_group("the fit")
    either = group.add_mutually_exclusive_group().add_argument
    either("--reml", dest="reml", action="store_const", const=True, help="by REML, a new linear model's default")
    either("--ml", dest="reml", action="store_const", const=False, help="by maximum likelihood")
    group.add_argument("--prior", choices=["wishart"], help="keep the covariances from being singular")
    group.add_argument("--optimizer", choices=["ntr", "cg", "lbfgs"], help="default: ntr, Newton's trust region")
    group.add_argument("--metric", choices=["bures", "affine"], help="default: bures")
    group.add_argument(
        "--solver", choices=["auto", "exact", "dense", "cholmod", "superlu", "iterative"], help="default: auto"
    )
    group.add_argument("--starts", type=int, metavar="N", help="keep the best optimum of so many starts")
    group.add_argument("--max-iterations", type=int, metavar="N", help="for each start")


def _results(command: Any) -> None:
    add = command.add_argument_group("the results").add_argument
    add("-o", "--output", metavar="PATH", help=_REPORT)
    add(
        "--ddf",
        metavar="METHOD",
        help="satterthwaite (a linear model's default), kenward-roger, between-within, "
        "cr2, cr0, cr3, knapp-hartung or asymptotic",
    )
    add("--cluster", metavar="COLUMN", help="the independent clusters of cr2, cr0, cr3 and between-within")
    add("--diagnose", action="store_true", help="add what a singular or unconverged fit means, and what to do")
    add("--save", metavar="PATH", help="save the model, for refit, predict and rmixed.load")
    add("--save-data", choices=["all", "used", "none"], help="the table's columns that --save keeps (default: all)")


def _reading(command: Any) -> None:
    add = command.add_argument_group("reading FILE (only for a file that can be read in two ways)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--separator", metavar="CHARACTER", help="or tab, or space")
    add("--decimal", metavar="MARK", help="a point or a comma")
    add("--header", type=int, metavar="LINE", help="the line that names the columns, from 1; 0 if none does")
    add("--skip", type=int, action="append", metavar="LINE", help="leave this line out; may be repeated")
    add("--missing", action="append", metavar="TEXT", help="marks a missing value, in place of NA; may be repeated")
    add("--text", action="append", metavar="COLUMN", help="keep this column as text; may be repeated")
    add("--sheet", metavar="NAME", help="a worksheet's name, or its position from 1")
    add("--object", metavar="NAME", help="a data frame's name, in a file of several R objects")
    add("--value-labels", action=argparse.BooleanOptionalAction, help="read SPSS's and Stata's labels as factors")
    add("--max-bytes", type=float, metavar="N", help="the most that a file may unpack to (default: 2 GiB)")


def _named_file(text: str) -> tuple[str, str]:
    factor, _, path = text.partition("=")
    if not factor or not path:
        raise argparse.ArgumentTypeError(f"it must be like animal=pedigree.csv, not {text!r}")
    return factor.strip(), path


def _three(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 3 or not all(names):
        raise argparse.ArgumentTypeError(f"it must be like animal,father,mother or 1,3,4, not {text!r}")
    return names


def _named_number(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value if name else "")
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, as in Emax=40, not {text!r}") from None


def _pair(text: str) -> tuple[str, str]:
    factor, _, kind = text.rpartition("=")
    if not factor:
        raise argparse.ArgumentTypeError(f"it must be like recipe=sum, not {text!r}")
    return factor.strip(), kind.strip()


_COMMANDS = {
    "fit": ("fit a mixed model, and print its summary", _fit),
    "refit": ("judge a fit that lme4 made and go on from it, or fit a saved model again", _refit),
    "compare": ("fit a linear model here and with statsmodels, and say whether they agree", _compare),
    "predict": ("print a table as CSV, with a saved model's predictions for its rows", _predict),
    "datasets": ("list the bundled data sets, describe one, or write one as CSV", _datasets),
}
