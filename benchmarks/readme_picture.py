"""Remake docs/images/demo.png from the synthetic trial: python -m benchmarks.readme_picture"""

from pathlib import Path
from tempfile import TemporaryDirectory

import prio
from prio.analysis.analyze import result_of
from prio.report.charts.diagrams import tree_diagrams
from prio.report.charts.panels import value_panels
from prio.report.drawing.charts import add_diagram, add_panels
from prio.report.drawing.sheet import Sheet
from prio.simulation.demo import DEMO_STUDY, demo_frame

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"


def demo_trial() -> prio.Trial:
    with TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(DEMO_STUDY, encoding="utf-8")
        demo_frame().to_csv(study.with_name("trial.csv"), index=False)
        return prio.read_trial(study)


def main() -> None:
    result = result_of(prio.analyze(demo_trial()))
    sheet = Sheet(11.2)
    sheet.paragraph("A synthetic trial: mean outcomes under each regime", bold=True)
    sheet.paragraph("Lines: 95% intervals. Band: within one margin of the prioritized regime.")
    add_panels(sheet, value_panels(result), 3.1, 2.3)
    for tree in tree_diagrams(result)[:2]:
        add_diagram(sheet, tree)
    PICTURE.parent.mkdir(exist_ok=True)
    sheet.finished().savefig(PICTURE, dpi=120)


if __name__ == "__main__":
    main()
