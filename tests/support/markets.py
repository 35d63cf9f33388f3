"""Small simulated markets for the tests of the study."""

from support.home import Home

# Two hours of study a day and a small forest keep training quick.
QUICK_STUDY = """[spoofing]
retrain_minutes = 60
trim_minutes = 135
history_days = 2
parameters.forest.n_estimators = 30
"""


def simulated_home(folder, *, days=3, symbols=2, feed="lobster", settings=QUICK_STUDY, workers=1):
    """Return a workspace and a folder of raw files that it has not ingested."""
    home = Home(folder / "home", settings, workers)
    raw = folder / "raw"
    home.ok("simulate", "--out", raw, "--days", days, "--symbols", symbols, "--events", 25_000, "--feed", feed)
    return home, raw
