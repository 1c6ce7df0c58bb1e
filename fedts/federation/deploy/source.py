"""Where a site's series come from: its files, or a function of its own."""

import runpy
from collections.abc import Callable

from fedts.data.panel import Panel
from fedts.data.read import Source
from fedts.errors import SettingsError
from fedts.features.inputs import read_inputs
from fedts.federation.deploy.folders import SiteFolder
from fedts.models.classes import check_classes
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings

Loader = Callable[[SiteFolder], Source]
"""Returns a site's table: a frame, or the path of a file or a folder."""


def configured(folder: SiteFolder) -> Source:
    """Return what site.toml names: the result of its `source`, or else its `data`."""
    options = folder.options()
    if options.source is None:
        return folder.path / options.data
    file, _, name = options.source.rpartition(":")
    path = folder.path / file
    function = runpy.run_path(str(path)).get(name) if path.is_file() else None
    if not callable(function):
        raise SettingsError(
            f"In site.toml, source = {options.source!r} names no function. "
            "Give FILE.py:FUNCTION, with the file in the site's folder."
        )
    table: Source = function()
    return table


def read_site(folder: SiteFolder, settings: Settings, load: Loader = configured) -> Panel:
    """Read a site's table as its site.toml says, and prepare it as a run's `settings` say."""
    settings = settings.replace(**folder.options().reading())
    panel = read_inputs(load(folder), settings)
    if settings.classes:
        check_classes(panel.series, settings.classes)
    if settings.holidays_col:  # a run that cannot have holidays refuses this site, and goes on
        resolve(settings, DataSummary.of(panel))
    return panel
