"""Remake docs/images/demo.png from the synthetic trial: python -m benchmarks.readme_picture"""

from pathlib import Path
from tempfile import TemporaryDirectory

from attrs import evolve

import prio
from prio.analysis.advice_wording import headline
from prio.analysis.analyze import result_of
from prio.explain.trees import MARK_NOTE, any_marked
from prio.report.charts.catalogue import charts_of
from prio.report.drawing.painter import figure_of
from prio.simulation.demo import DEMO_STUDY, demo_frame

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"


def demo_trial() -> prio.Trial:
    with TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(DEMO_STUDY, encoding="utf-8")
        demo_frame().to_csv(study.with_name("trial.csv"), index=False)
        return prio.read_trial(study)


def main() -> None:
    result = result_of(prio.analyze(demo_trial(), jobs=-1))
    charts = charts_of(result)
    notes = (MARK_NOTE,) if any_marked(result.trees) else ()
    advice = evolve(charts["advice"], title=f"A synthetic trial. {headline(result)}", notes=notes)
    PICTURE.parent.mkdir(exist_ok=True)
    figure_of([advice, charts["conclusion"]]).savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
