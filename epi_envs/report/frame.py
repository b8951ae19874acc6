"""What every page has: its styles, the fit's warnings, the notice and the footer."""

from base64 import b64encode
from collections.abc import Iterable, Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from epi_envs import __version__
from epi_envs.engine.problem.task import Task


def render(
    template: str, task: Task, images: Mapping[str, bytes], files: Iterable[str], **context: object
) -> bytes:
    """A page that needs no other file, from a template here that extends `frame.html.jinja`.

    `images` are PNGs by the name that its `figure` calls them, and `files` lie beside the page.
    """
    loader = PackageLoader(__package__, "")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = templates.get_template(template).render(
        task=task,
        version=__version__,
        fit_warnings=task.scenario.warnings,
        images={name: b64encode(image).decode() for name, image in images.items()},
        files=sorted(name for name in files if not name.endswith(".png")),
        **context,
    )
    return page.encode()
