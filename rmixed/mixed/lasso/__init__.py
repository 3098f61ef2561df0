"""Linear mixed models whose fixed effects are chosen by the lasso or the elastic net."""
