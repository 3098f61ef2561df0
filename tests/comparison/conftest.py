from tests.report.conftest import awkward, binomial, close_figures, fit, sleepstudy  # noqa: F401
