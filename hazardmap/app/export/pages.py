"""What the map and the report share as HTML pages."""

from pathlib import Path

import jinja2
from markupsafe import Markup

_FOLDER = Path(__file__).parent


def write_page(template: str, path: Path, **values: object) -> None:
    """Fill a template of this package. All text is escaped unless it is `Markup`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(embed=_embed, **values)
    path.write_bytes(page.encode("utf-8", "replace"))


def _embed(name: str | Path) -> Markup:
    """A script or a style sheet as it is."""
    return Markup((_FOLDER / name).read_text(encoding="utf-8"))
