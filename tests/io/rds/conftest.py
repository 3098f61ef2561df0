from tests.singular import _singular_fits_are_expected, reference, saved, sleepstudy  # noqa: F401
