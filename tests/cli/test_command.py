import csv
import io
import json
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rmixed
from rmixed.cli import commands, main

SLEEP, FORMULA = rmixed.datasets.load("sleepstudy"), "Reaction ~ Days + (Days | Subject)"
FIT = f'fit sleepstudy "{FORMULA}"'


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status and "Traceback" not in err, err
        return SimpleNamespace(out=out, err=err)

    return command


def test_the_module_runs_and_a_narrow_console_does_no_harm(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    line = [sys.executable, "-m", "rmixed", "fit", "cbpp", "incidence ~ period + (1 | herd)", "--family", "poisson"]
    done = subprocess.run(line, capture_output=True, text=True, cwd=Path(rmixed.__file__).parent.parent)
    assert (done.returncode, done.stderr) == (0, "") and r"Pearson's \u03c7" in done.stdout


@pytest.mark.parametrize("name", ["", *commands.COMMANDS])
def test_help_has_an_example(run, name):
    assert f"\n  rmixed {name}" in run(f"{name} --help").out


def test_fit_prints_the_summary_and_writes_the_files(run):
    done = run(f"{FIT} -o summary.html --save sleep.rmixed")
    assert (done.out, done.err) == (f"{rmixed.lmer(FORMULA, SLEEP).summary()}\n", "")
    assert "1743.63" in Path("summary.html").read_text("utf-8")
    assert strict(run("refit sleep.rmixed --ml --json").out)["criterion"] == pytest.approx(1751.939344)


def test_every_option_reaches_the_fit(run):
    options = '--ml --weights "Days + 1" --offset Days --subset "Days > 1" --dispersion "~ Days" --prior wishart'
    options += ' --contrast "factor(Days)=sum" --optimizer lbfgs --starts 2 --ddf asymptotic --diagnose --json'
    found = strict(run(f'fit sleepstudy "Reaction ~ factor(Days) + (1 | Subject)" {options}').out)
    same = {"weights": "Days + 1", "offset": "Days", "subset": "Days > 1", "dispersion": "~ Days", "prior": "wishart"}
    fit = rmixed.lmer(found["formula"], SLEEP, REML=False, contrasts={"Days": "sum"}, **same)
    assert found["criterion"] == pytest.approx(fit.criterion) and found["fixef"] == pytest.approx(
        dict(fit.fixef()), 1e-3
    )
    assert (found["convergence"]["starts"], found["diagnosis"]["verdict"]) == (2, "interior")
    assert found["coefficients"]["(Intercept)"]["df"] is None and list(found["dispersion"]) == ["(Intercept)", "Days"]


def test_a_family(run):
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    found = strict(run(f'fit cbpp "{formula}" --family binomial --link probit --nagq 0 --json').out)
    assert (
        found["loglik"] == rmixed.glmer(formula, rmixed.datasets.load("cbpp"), "binomial", link="probit", nAGQ=0).loglik
    )


def test_a_curve(run):
    formula, data = "conc ~ SSfol(Dose, Time, e, a, c) ~ (a + c || Subject)", rmixed.datasets.load("Theoph")
    found = strict(run(f'fit Theoph "{formula}" --fixed "c ~ Wt" --start a=0.5 --starts 1 --json').out)
    assert found["loglik"] == pytest.approx(rmixed.nlmer(formula, data, fixed="c ~ Wt").loglik, abs=1e-6)


def test_a_warning_is_one_line_and_is_in_the_json(run):
    done = run('fit Dyestuff2 "Yield ~ (1 | Batch)" --json')
    (warning,) = strict(done.out)["warnings"]
    assert done.err == f"rmixed: warning: {warning}\n" and "singular" in warning


def test_a_file_comes_before_a_data_set_and_takes_the_reading_options(run):
    Path("cake").write_text(SLEEP.to_csv(index=False, sep=";", decimal=",").replace("\n", "\nms;d;id\n", 1))
    assert "the option --skip to 2" in run(f'fit cake "{FORMULA}"', 1).err
    assert "1743.63" in run(f'fit cake "{FORMULA}" --skip 2').out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "COMMAND"),
        ("fit sleepstudy Reaction ~ Days", 2, "Put the formula in quotes"),
        (f"{FIT} --contrast sum", 2, "like recipe=sum"),
        ('fit sleepstudy "Reaction ~ days + (1 | Subject)" --json', 1, "Did you mean 'Days'"),
        ("fit sleepstdy y~x", 1, "Did you mean 'sleepstudy'"),
        ("fit absent.csv y~x", 1, "no such file"),
        ("fit . y~x", 1, "holds no .parquet"),
        (f"{FIT} --family poison", 1, "Did you mean 'poisson'"),
        (f"{FIT} --family gamma --reml", 1, "--reml is for linear"),
        (f"{FIT} --zero-inflation ~1", 1, "--zero-inflation needs a --family"),
        (f"{FIT} --link log", 1, "--link needs a --family"),
        (f"{FIT} --decimal ,", 1, "--decimal does not apply"),
        (f"{FIT} --save-data none", 1, "needs --save"),
        (f"{FIT} --save kept -o report.pdf", 1, "must end with"),
        (f"{FIT} --save absent/fit", 1, "folder does not exist"),
        ("fit data.txt y~x -o ./data.txt", 1, "also reads or writes it"),
        ("refit data.txt", 1, "not a model"),
        ("datasets Cake", 1, "Did you mean 'cake'"),
    ],
)
def test_an_error_is_one_message(run, line, status, message):
    Path("data.txt").write_text("y,x\n1,2\n")
    done = run(line, status)
    assert done.out == "" and done.err.startswith("rmixed: error: ") and done.err.count("rmixed: ") == 1
    assert message in done.err and [path.name for path in Path().iterdir()] == ["data.txt"]


def test_even_a_fault_of_our_own_is_one_message(run, monkeypatch):
    monkeypatch.setitem(commands.COMMANDS, "datasets", lambda *_: 1 / 0)
    assert "unexpected ZeroDivisionError" in run("datasets", 1).err
    with pytest.raises(ZeroDivisionError):
        run("datasets --traceback")


def test_a_label_cannot_command_the_terminal(run):
    SLEEP.assign(f=["a", "\x1b[2J"] * 90).to_csv("data.csv", index=False)
    assert "\x1b" not in run('fit data.csv "Reaction ~ f + (1 | Subject)"').out


def test_predictions_follow_the_rows_and_text_stays_text(run):
    run(f"{FIT} --save fit --save-data none")
    notes = ["=1+1", "@SUM(A1)", "-2+3", "x;=1", "-5"]
    new = pd.DataFrame({"Days": [0, 9, None, 1, -2], "Subject": "308", "=note": notes, "prediction": 1})
    new.to_csv("new.csv", index=False)
    out = run("predict fit new.csv").out
    header, *rows = csv.reader(io.StringIO(out))
    assert header == ["Days", "Subject", "'=note", "prediction.1", "prediction"] and '"x;=1"' in out
    assert [row[2] for row in rows] == ["'=1+1", "'@SUM(A1)", "'-2+3", "x;=1", "-5"] and rows[4][0] == "-2.0"
    assert_allclose([float(row[4] or "nan") for row in rows], rmixed.load("fit").predict(new))
    rows = strict(run('predict fit new.csv --re-form "~0" --interval confidence --json').out)
    assert (rows[0]["=note"], rows[2]["lower"]) == ("=1+1", None) and rows[0]["lower"] == pytest.approx(
        237.007, abs=1e-3
    )


def test_new_rows_keep_the_labels_that_look_like_numbers(run):
    data = SLEEP.assign(Subject=SLEEP.Subject.cat.rename_categories({"308": "1.1", "309": "1.10"}))
    (fit := rmixed.lmer(FORMULA, data)).save("fit")
    Path("new.csv").write_text("Days,Subject\n0,1.10\n")
    assert strict(run("predict fit new.csv --json").out)[0]["prediction"] == pytest.approx(fit.fitted()[10])
    Path("new.csv").write_text("Days,Subject\n0,2\n")
    assert "--allow-new-levels" in run("predict fit new.csv -o out.csv", 1).err and not Path("out.csv").exists()
    run("predict fit -o out.csv")
    assert_allclose(pd.read_csv("out.csv", index_col="row").prediction, fit.fitted())


def test_a_folder_of_parquet_files(run):
    Path("parts").mkdir()
    for k in range(2):
        SLEEP.iloc[90 * k : 90 * k + 90].astype({"Subject": str}).to_parquet(f"parts/{k}.parquet")
    assert strict(run(f'fit parts "{FORMULA}" --json --save fit').out)["criterion"] == pytest.approx(1743.628272)
    predicted = pd.read_csv(io.StringIO(run("predict fit parts").out)).prediction
    assert_allclose(predicted, rmixed.lmer(FORMULA, SLEEP).fitted(), rtol=1e-5)
    slow = "I(Reaction > 300) ~ Days + (1 | Subject)"
    found = strict(run(f'fit parts "{slow}" --family binomial --json').out)
    assert found["criterion"] == pytest.approx(rmixed.glmer(slow, SLEEP, "binomial").criterion)
    assert "not a folder" in run(f'compare parts "{FORMULA}"', 1).err


def test_compare_passes_on_its_columns_and_its_limit(run):
    found = strict(run('compare Dyestuff "Yield ~ (1 | Batch)" --also cg --timeout 0.001 -o report.md --json').out)
    assert found["outcome"] == "not compared"
    assert found["table"]["criterion"] == pytest.approx(
        {"rmixed": 319.6543, "statsmodels": None, "rmixed (cg)": 319.6543}
    )
    assert "statsmodels" in Path("report.md").read_text("utf-8")


def test_refit_judges_a_fit_of_lme4s(run):
    stalled = shlex.quote(str(Path(__file__).parent.parent / "io" / "version1" / "lme4_stalled.rmixed"))
    out = run(f"refit {stalled}").out
    assert out.index("Verdict: stalled") < out.index("update(fit, start") < out.index("Linear mixed model")
    found = strict(run(f"refit {stalled} --json").out)
    assert found["lme4"]["criterion"] - found["criterion"] == pytest.approx(found["lme4"]["gap"]) and found["converged"]


@pytest.mark.r
def test_refit_and_predict_open_an_rds_file(run):
    script = f'a <- b <- lme4::lmer({FORMULA}, lme4::sleepstudy); saveRDS(a, "fit.rds"); save(a, b, file = "two")'
    subprocess.run(["Rscript", "-e", script], check=True, capture_output=True)
    assert "--model-object" in run("refit two", 1).err and "1743.63" in run("refit two --model-object b").out
    assert strict(run("refit fit.rds --json").out)["lme4"]["gap"] < 1e-6
    assert strict(run("predict fit.rds sleepstudy --json").out)[0]["prediction"] == pytest.approx(253.6637, abs=1e-3)


def test_datasets(run):
    assert all(name in run("datasets").out for name in ("sleepstudy", "Oats"))
    assert strict(run("datasets --json").out)["cake"]["rows"] == 270
    suggestion = run("datasets cbpp -o cbpp.csv").out.partition("Try: rmixed ")[2]
    assert "-92.03" in run(suggestion).out and rmixed.read_table("cbpp.csv").shape == (56, 4)
