"""The commands and their options.

A command's docstring is its help. Each imports what it needs when it runs, so that help is quick.
"""

import io
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import prio
from prio.cli import terminal
from prio.core.errors import PrioError
from prio.data.study.plan import (
    DEFAULT,
    FOLDS,
    POWER_REPEATS,
    POWER_SIZES,
    POWER_TRIALS,
    REPEATS,
    REPLICATIONS,
    SIMULATED_PATIENTS,
    TEST_PATIENTS,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
Data = Annotated[
    Path | None,
    Option(metavar="FILE", help="Use this data file, or folder of tables, not the study's."),
]
Jobs = Annotated[
    int, Option(metavar="N", help="Workers; -1 for every core. No result depends on it.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Export = Annotated[
    bool, Option("--export", help="Also write tables, figures and methods for a manuscript.")
]
Verbose = Annotated[bool, Option("--verbose", help="Print every regime, contrast and tree.")]
# The braces are for a sentence that only one command has.
_LEARNER_HELP = (
    "A name from `prio plugins`, or MODULE:NAME, then any parameters: forest,trees=50. {}"
    "[default: the study's, or auto]"
)
_SURVIVAL_FOLDER = Path("prio-demo-survival")
_POWER_FOLDER = Path("prio-demo-power")
_CANDIDATES_HELP = "How many weight vectors to choose among."
_SEED_HELP = "The same data and seed give the same results."


def _plan_option(name: str, metavar: str, text: str = "") -> object:
    """Declare an option that overrides the plan's setting `name`.

    It is None unless given, so that the study file can decide. Its help shows the plan's default.
    """
    return Option(metavar=metavar, help=f"{text} [default: {getattr(DEFAULT, name)}]".strip())


Level = Annotated[float | None, _plan_option("level", "P", "The confidence level.")]
Imputations = Annotated[
    int | None, _plan_option("imputations", "M", "How many, if data is missing.")
]


def _show_version(wanted: bool) -> None:
    """Print the version and end the program, if `--version` was given."""
    if wanted:
        terminal.say(f"prio {prio.__version__}")
        raise typer.Exit


@app.callback()
def _prio(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Learn treatment strategies for ranked outcomes from multi-stage randomized trials."""


@app.command()
def demo(
    context: typer.Context,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("prio-demo"),
    survival: Annotated[
        bool,
        Option(
            "--survival",
            help=f"A cancer trial with censored times. Its --out is {_SURVIVAL_FOLDER}.",
        ),
    ] = False,
    power: Annotated[
        bool, Option("--power", help=f"Plan a trial instead. Its --out is {_POWER_FOLDER}.")
    ] = False,
    export: Export = False,
    verbose: Verbose = False,
) -> None:
    """Analyze a synthetic trial, and write its files as a template."""
    from prio.cli.commands.analyze import Output, run_demo

    out_source = context.get_parameter_source("out")
    is_out_given = not out_source or out_source.name != "DEFAULT"
    if power:
        from prio.cli.commands.power import run_power_demo

        if survival or export or verbose:
            raise PrioError("--power does not go with --survival, --export or --verbose.")
        run_power_demo(out if is_out_given else _POWER_FOLDER)
        return
    if survival and not is_out_given:
        out = _SURVIVAL_FOLDER
    run_demo(Output(out, export, verbose), survival=survival)


@app.command()
def init(
    data: Annotated[Path, Argument(metavar="DATA", help="A trial's data file.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The file to write. [default: beside the data]")
    ] = None,
) -> None:
    """Write a study file to edit, with guesses at the design."""
    from prio.io.init.starter import guesses_in, write_starter

    written = write_starter(data, out)
    terminal.say("\n".join(guesses_in(written)) + "\n")
    terminal.say(f"Wrote {written}. Check its guesses, rank the outcomes and give their margins.")
    terminal.say(f"Then run: prio check {written}")


@app.command()
def check(
    study: StudyFile,
    data: Data = None,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 on any warning.")] = False,
) -> None:
    """Show the design as understood, counts by path, and problems."""
    from prio.cli.commands.check import run_check

    has_warnings = run_check(study, data)
    if strict and has_warnings:
        raise typer.Exit(1)


@app.command()
def analyze(
    study: StudyFile,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the results.")],
    data: Data = None,
    learner: Annotated[
        list[str] | None, Option(metavar="NAME", help=_LEARNER_HELP.format(""))
    ] = None,
    candidates: Annotated[int | None, _plan_option("candidates", "N", _CANDIDATES_HELP)] = None,
    seed: Annotated[int | None, _plan_option("seed", "N", _SEED_HELP)] = None,
    repeats: Annotated[
        int | None,
        Option(metavar="R", help=f"Use the whole trial, by cross-fitting R times. Try {REPEATS}."),
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="K", help=f"Cross-fit with K folds; {FOLDS} with --repeats.")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    level: Level = None,
    imputations: Imputations = None,
    rule: Annotated[
        list[str] | None,
        Option(metavar="MODULE:NAME", help="Also evaluate this function. May be repeated."),
    ] = None,
    features: Annotated[
        str | None,
        Option(metavar="MODULE:NAME", help="A function giving the composite's features."),
    ] = None,
    recursion: Annotated[str | None, _plan_option("recursion", "corrected|textbook")] = None,
    covariance: Annotated[str | None, _plan_option("covariance", "scores|printed")] = None,
    weight_set: Annotated[str | None, _plan_option("weight_set", "ellipsoid|printed")] = None,
    guard: Annotated[
        float | None,
        Option(metavar="P", help="Keep this share, such as 0.95, truly within the first margin."),
    ] = None,
    export: Export = False,
    verbose: Verbose = False,
) -> None:
    """Learn the prioritized regime, and compare it with its rivals.

    An option overrides the study file's [analysis], which overrides the default.
    """
    from prio.cli.commands.analyze import Output, run_analysis
    from prio.cli.learner_option import parse_learner
    from prio.cli.loading import imported

    # Scripts override an earlier option with a later one, so this cannot be an error.
    if learner and len(set(learner)) > 1:
        terminal.warn(
            f"An analysis has one --learner, so only the last, {learner[-1]!r}, is used. "
            "`prio simulate` compares learners."
        )
    options = {
        "learner": parse_learner(learner[-1]).make() if learner else None,
        "candidates": candidates,
        "seed": seed,
        "repeats": repeats,
        "folds": folds,
        "level": level,
        "imputations": imputations,
        "rules": {name: imported(name) for name in rule or ()},
        "features": features and imported(features),
        "recursion": recursion,
        "covariance": covariance,
        "weight_set": weight_set,
        "guard": guard,
    }
    run_analysis(study, data, Output(out, export, verbose), options, jobs, scheduler)


@app.command()
def evaluate(
    regime: Annotated[Path, Argument(metavar="REGIME", help="A saved regime: advised.prio, say.")],
    study: Annotated[Path, Argument(metavar="STUDY", help="The study file of another trial.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where to write evaluation.html and evaluation.json.")
    ] = Path("prio-evaluation"),
    data: Data = None,
    learner: Annotated[
        str | None,
        Option(metavar="NAME", help=_LEARNER_HELP.format("It never changes the regime. ")),
    ] = None,
    seed: Annotated[int | None, _plan_option("seed", "N", _SEED_HELP)] = None,
    repeats: Annotated[
        int | None,
        Option(
            metavar="R",
            help=f"Cross-fit the outcome models R times. [default: {REPEATS}, or 1 with --folds]",
        ),
    ] = None,
    folds: Annotated[
        int | None, Option(metavar="K", help=f"Cross-fit with K folds. [default: {FOLDS}]")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    level: Level = None,
    imputations: Imputations = None,
) -> None:
    """Test a saved regime on another trial, against that trial's fixed regimes.

    An option overrides the study file's [analysis], which overrides the default.
    """
    from prio.cli.commands.evaluate import run_evaluation
    from prio.cli.learner_option import parse_learner

    options = {
        "learner": parse_learner(learner).make() if learner else None,
        "seed": seed,
        "repeats": repeats,
        "folds": folds,
        "level": level,
        "imputations": imputations,
    }
    run_evaluation(regime, study, data, out, options, jobs, scheduler)


@app.command()
def recommend(
    regime: Annotated[Path, Argument(metavar="REGIME", help="advised.prio or regime.prio.")],
    patients: Annotated[Path, Argument(metavar="PATIENTS", help="Their history so far.")],
    stage: Annotated[int, Option(metavar="K", help="The stage, counted from 1.")] = 1,
    explain: Annotated[
        bool, Option("--explain", help="Add the acceptable arms and the reasons.")
    ] = False,
    order: Annotated[
        list[str] | None,
        Option(metavar="NAME,NAME", help="Rank the outcomes thus, the most important first."),
    ] = None,
    margin: Annotated[
        list[str] | None,
        Option(metavar="NAME=NUMBER", help="Use this margin for an outcome. May be repeated."),
    ] = None,
) -> None:
    """Recommend treatments for new patients, as CSV on standard output."""
    from prio.cli.commands.recommend import print_recommendations

    print_recommendations(regime, patients, stage, explain, order or (), margin or ())


@app.command()
def power(
    study: Annotated[Path, Argument(metavar="STUDY", help="A study file with a [scenario].")],
    patients: Annotated[
        list[str] | None,
        Option(
            metavar="N,N,...",
            help=f"The sizes to try. [default: {','.join(map(str, POWER_SIZES))}]",
        ),
    ] = None,
    trials: Annotated[
        int, Option(metavar="N", help="How many to simulate of each size.")
    ] = POWER_TRIALS,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write, and to resume.")] = Path(
        "prio-power"
    ),
    learner: Annotated[str | None, Option(metavar="NAME", help=_LEARNER_HELP.format(""))] = None,
    repeats: Annotated[
        int | None,
        Option(
            metavar="R",
            help=f"Cross-fit each trial R times. [default: {POWER_REPEATS}, even if the study's "
            "plan has more]",
        ),
    ] = None,
    imputations: Imputations = None,
    seed: Annotated[int | None, _plan_option("seed", "N", "Decides the trials.")] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Plan a trial: what each size would show, if the study's scenario is true."""
    from prio.cli.commands.power import PowerOptions, parse_sizes, run_power

    options = PowerOptions(
        sizes=parse_sizes(patients) if patients else POWER_SIZES,
        trials=trials,
        learner=learner,
        repeats=repeats,
        imputations=imputations,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
    )
    run_power(study, out, options)


@app.command()
def simulate(
    designs: Annotated[
        list[str],
        Argument(
            metavar="DESIGN...",
            help="STUDY.toml with a scenario, S1, S2, S3, S4, S4b, or MODULE:NAME.",
        ),
    ],
    replications: Annotated[
        int, Option(metavar="N", help="Trials for each design.")
    ] = REPLICATIONS,
    learner: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=_LEARNER_HELP.format("Repeat it to compare learners. ")),
    ] = None,
    patients: Annotated[
        int, Option(metavar="N", help="A trial's size, before the split.")
    ] = SIMULATED_PATIENTS,
    candidates: Annotated[int, Option(metavar="N", help=_CANDIDATES_HELP)] = DEFAULT.candidates,
    test_patients: Annotated[int, Option(metavar="N", help="For each true value.")] = TEST_PATIENTS,
    seed: Annotated[int, Option(metavar="N", help=_SEED_HELP)] = DEFAULT.seed,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to save and resume. [default: named for the settings]"),
    ] = None,
) -> None:
    """Run a simulation study: true values, coverage and shortfall."""
    from prio.cli.commands.simulate import run_simulation
    from prio.simulation.replications import SimulationPlan

    plan = SimulationPlan(None, patients, candidates, test_patients, seed)
    run_simulation(designs, learner or (), replications, plan, jobs, scheduler, out)


@app.command()
def plugins() -> None:
    """List the learners and dissimilarities, and where each came from."""
    from prio.cli.commands.plugins import list_plugins

    list_plugins()


def main() -> None:
    """Run the `prio` command. An error in what it was given ends it with one message and code 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
    try:
        with _signals_as_exits():
            app(prog_name="prio")
    except (PrioError, OSError) as error:
        terminal.note(f"Error: {error}")
        sys.exit(2)


@contextmanager
def _signals_as_exits() -> Iterator[None]:
    """Make `kill` and a closed terminal end a block by an exception, which lets it clear up."""
    # Windows has no SIGHUP.
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with ExitStack() as handlers:
        for number in numbers:
            # `nohup` asks for a signal to be ignored.
            if signal.getsignal(number) != signal.SIG_IGN:
                # By convention, the exit code is 128 plus the signal's number.
                earlier = signal.signal(number, lambda arrived, _: sys.exit(128 + arrived))
                handlers.callback(signal.signal, number, earlier)
        yield
