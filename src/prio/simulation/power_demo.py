"""The study file that `prio demo --power` writes. Its assumptions are made up."""

POWER_STUDY = """\
# A synthetic plan for a trial in chronic pain. None of its numbers comes from a real study.
# Once the trial has run, add its file here, as in data = "trial.csv", and use `prio analyze`.
id = "id"

[analysis]
repeats = 10                    # for the real analysis; `prio power` uses 2, to save time

[[stage]]
treatment = "a1"
covariates = ["severity"]       # known before this treatment
arms = ["drug", "exercise"]     # equally likely; or { drug = 0.6, exercise = 0.4 }
learner = "linear"              # the default, auto, also finds curves, and takes longer

[[stage]]
treatment = "a2"
learner = "linear"

[[stage.group]]                 # only non-responders are randomized again
when = { responded = false }
arms = ["augment", "switch"]

[[outcome]]                     # most important first
column = "pain"
better = "lower"
margin = 0.1                    # means this close count as about equally good

[[outcome]]
column = "side_effect"
better = "lower"
margin = 0.05

# What is supposed to be true. Treatments are randomized as above, and are not listed here.
# A comparison counts as 1 where it holds and as 0 elsewhere, as a2 == 'augment' is for responders.
[scenario]
severity = "normal(0, 1)"
responded = "bernoulli(if_else(a1 == 'drug', 0.45, 0.35))"
relief_from_drug = "0.6 + 0.8 * severity"    # a helper: the drug does more for severe pain
usual_pain = "5 + severity - 0.5 * responded"
pain = "normal(usual_pain - relief_from_drug * (a1 == 'drug') - 0.6 * (a2 == 'augment'), 1.7)"
side_effect = "bernoulli(0.1 + 0.12 * (a1 == 'drug') + 0.03 * (a2 == 'augment'))"

# Losses hide data, and change no true value. A real plan should allow for them. This one is
# switched off only because imputing each trial would make the demo several times slower.
[losses]
# drop_out = 0.15               # the share who leave before the end

[labels]
pain = "Pain"
side_effect = "Side effects"
"""
