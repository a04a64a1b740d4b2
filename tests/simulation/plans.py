"""A small study with a scenario, for the tests of power."""

PLAN = """\
id = "id"
[analysis]
repeats = 10
folds = 2
candidates = 10
imputations = 2
[[stage]]
treatment = "a1"
covariates = ["x"]
arms = ["drug", "talk"]
learner = "ols"
[[stage]]
treatment = "a2"
learner = "ols"
[[stage.group]]
when = { responded = false }
arms = { 1 = 0.75, 2 = 0.25 }
[[outcome]]
column = "relief"
margin = 0.1
[[outcome]]
column = "harm"
better = "lower"
margin = 0.05
[scenario]
x = "normal(0, 1)"
responded = "bernoulli(if_else(a1 == 'drug', 0.5, 0.2))"
relief = "normal((0.3 + x) * (a1 == 'drug') + 0.5 * (a2 == 1), 1)"
harm = "bernoulli(0.2 + 0.1 * (a1 == 'drug'))"
"""


def use_fewer_patients(monkeypatch, *, for_truth=2000, large_trial=400):
    """The true values and the very large trial would take most of a small study's time."""
    monkeypatch.setattr("prio.simulation.planning.truth._MOST_PATIENTS", for_truth)
    monkeypatch.setattr("prio.simulation.planning.truth._FEWEST_PATIENTS", for_truth)
    for module in ("trials", "running"):
        monkeypatch.setattr(f"prio.simulation.planning.{module}.LARGE_TRIAL", large_trial)
