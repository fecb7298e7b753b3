"""Why each solver won or failed."""

from functools import partial

from reports.content import Figure, Part, Section
from reports.escaping import slug
from reports.figures.gmres import draw
from reports.material import Material
from reports.why import stories

PLACE = 15
_MAX_STORIES, _MAX_FIGURES = 100, 12


def section(material: Material) -> Section | None:
    parts, drawn = list[Part](), 0
    for story in stories(material.records, material.data, material.verdicts, _MAX_STORIES):
        part = Part(story.title, story.paragraphs, folded=bool(parts))
        if story.operators and (drawn < _MAX_FIGURES or material.all_figures):
            operators = {name: record.gmres for name, record in story.operators.items() if record.gmres}
            caption = (
                f"AP⁻¹ in the complex plane: {story.title}. GMRES is safe if the field of values "
                "keeps clear of the cross, at zero."
            )
            part.figures.append(Figure(f"gmres-{slug(story.title)}", caption, partial(draw, operators)))
            drawn += 1
        parts.append(part)
    if len(parts) == _MAX_STORIES:
        parts.append(Part(text=["`normalbench explain DIR` prints these for every case."]))
    return Section("Why", parts) if parts else None
