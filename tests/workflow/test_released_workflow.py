"""The rules, tables and columns of every release are all still there."""

import pandas as pd

RULES = (
    "all select discretize diagnose realize estimate summarize tabulate draw publish audit check"
)
COLUMNS = {
    "risk": "study method delta epsilon replicates failures rmse rmse_se oracle setting level "
    "coverage samples excluded bias_squared bias_squared_se variance variance_se bias_excluded "
    "variance_excluded",
    "rates": "study method s p t d regime theory slope slope_low slope_high verdict abscissa "
    "points tolerance oracle expected advice bias_slope bias_low bias_high variance_slope "
    "variance_low variance_high limit limit_low limit_high limiting not_slower as_expected "
    "theorem hypotheses unmet s_measured ball scope",
    "paper": "method published rmse rmse_min rmse_max rmse_se replicates failures oracle setting",
    "operators": "study operator t t_measured mapping_constant density warning",
    "comparison": "study method delta epsilon reference ratio ratio_se",
    "leaderboard": "group method oracle problems ratio ratio_se worst coverage coverage_min",
    "timing": "study method delta epsilon seconds",
    "faults": "study method kind count replicate delta epsilon message reproduce",
}


def test_rules_keep_their_names(reference):
    listed = reference.snakemake("--list-rules").text.splitlines()
    assert set(RULES.split()) <= {line.split(" ")[0] for line in listed}


def test_columns_keep_their_names_and_places(reference):
    for table, columns in COLUMNS.items():
        found = list(pd.read_csv(reference / f"results/{table}.csv").columns)
        assert found[: len(columns.split())] == columns.split()
